import type { Machine } from '../../machine/machine.ts';
import { commandLine, quote } from '../../machine/shell-words.ts';

/** The `describe` of a machine that is handed a shell line. `carry` gives the local words that run one over there. */
export function describing(
  carry: (line: string, root: string) => string[],
): Pick<Machine, 'describe' | 'describeWhole'> {
  const describeWhole: NonNullable<Machine['describeWhole']> = ({ program, args, cwd, envRecipe }, root) =>
    carry(`cd ${quote(cwd)} && exec ${commandLine([program, ...args], envRecipe, true)}`, root);
  return {
    describeWhole,
    describe: ([program = '', ...args], cwd) =>
      describeWhole({ program, args, cwd, envRecipe: { inherit: true, changes: [] } }, cwd),
  };
}
