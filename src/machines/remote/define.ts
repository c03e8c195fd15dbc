import { MachineError } from '../../base/errors.ts';
import { quote } from '../../base/quote.ts';
import type { BuildContext, Machine } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';
import { commandLine } from '../../machine/shell-words.ts';
import { IS_POSIX } from '../../os/platform.ts';

/** Implements `describe` for a machine that takes a shell line. `toArgv` gives the local words that run the line. */
export function describeByShellLine(
  toArgv: (line: string, root: string) => string[],
): Pick<Machine, 'describe' | 'describeWhole'> {
  const describeWhole: NonNullable<Machine['describeWhole']> = ({ program, args, cwd, envRecipe }, root) =>
    toArgv(`cd ${quote(cwd)} && exec ${commandLine([program, ...args], envRecipe, true)}`, root);
  return {
    describeWhole,
    describe: ([program = '', ...args], cwd) =>
      describeWhole({ program, args, cwd, envRecipe: { inherit: true, changes: [] } }, cwd),
  };
}

const madeFor = perBuild(() => new Map<string, unknown>());

/**
 * Like `perBuild`, but shared by all machines with equal settings: a script may call `ssh(…)` once for each chain,
 * and a watched one calls it again on every reload. `settings` must tell the kinds of machine apart.
 */
export function perSettings<State>(settings: unknown, create: (build: BuildContext) => State) {
  const key = JSON.stringify(settings);
  return (build: BuildContext): State => {
    if (!IS_POSIX) {
      throw new MachineError('ssh(), container() and slurm() do not work from Windows', {
        hints: ['run tsbuild in WSL, or run the step on this computer'],
      });
    }
    const made = madeFor(build);
    if (!made.has(key)) made.set(key, create(build));
    return made.get(key) as State;
  };
}
