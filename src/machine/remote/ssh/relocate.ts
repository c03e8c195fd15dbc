import { isAbsolute } from 'node:path';
import type { Command } from '../../machine.ts';

/** What may stand before and after a path within an argument: `-I/path`, `--root=/path`, `a:/path`, `"/path"`. */
const BEFORE = String.raw`(?<=^|[\s=:,;@"'(<>]|(?:^|[\s,])-[A-Za-z]+|file://)`;
const AFTER = String.raw`(?=$|[\s/=:,;"')<>])`;

/** The command with each absolute path into the root, or to one of its own files, pointed at the copy under `tree`. */
export function relocate(command: Command, tree: string): Pick<Command, 'program' | 'args' | 'cwd' | 'envRecipe'> {
  const { root } = command.build;
  const outside = [...command.inputs, ...command.outputs].filter((path) => !path.startsWith(`${root}/`));
  const words = [command.program, ...command.args, ...command.envRecipe.changes.map((change) => change.value)];
  const text = words.join('\0');
  const paths = [root, ...outside].filter((path) => isAbsolute(path) && text.includes(path));
  const choices = paths.map((path) => path.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|');
  const pattern = new RegExp(`${BEFORE}(?:${choices})${AFTER}`, 'g');
  const moved = (word: string): string => (paths.length > 0 ? word.replace(pattern, (path) => tree + path) : word);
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
