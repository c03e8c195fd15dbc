import { startsPath } from '../../fs/path-in-text.ts';
import type { Command } from '../../machine/machine.ts';
import { isAbsolute } from '../../os/paths.ts';

/** What may follow a path within an argument: `/path/x`, `/path:b`, `"/path"`. */
const AFTER = String.raw`(?=$|[\s/=:,;"')<>])`;

/** The command with each absolute path into the root, or to one of its own files, pointed at the copy under `tree`. */
export function relocate(command: Command, tree: string): Pick<Command, 'program' | 'args' | 'cwd' | 'envRecipe'> {
  const { root } = command.build;
  const outside = [...command.inputs, ...command.outputs].filter((path) => !path.startsWith(`${root}/`));
  const words = [command.program, ...command.args, ...command.envRecipe.changes.map((change) => change.value)];
  const text = words.join('\0');
  const paths = [root, ...outside].filter((path) => isAbsolute(path) && text.includes(path));
  const choices = paths.map((path) => path.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|');
  const pattern = new RegExp(`(?:${choices})${AFTER}`, 'g');
  const moved = (word: string): string =>
    paths.length > 0
      ? word.replace(pattern, (path, at: number) => (startsPath(word.slice(0, at)) ? tree + path : path))
      : word;
  return {
    program: moved(command.program),
    args: command.args.map(moved),
    cwd: tree + command.cwd,
    envRecipe: {
      inherit: command.envRecipe.inherit,
      changes: command.envRecipe.changes.map((change) => ({ ...change, value: moved(change.value) })),
    },
  };
}
