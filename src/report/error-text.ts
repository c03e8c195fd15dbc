import { type BuildError, type StageResult, StepError } from '../base/errors.ts';
import { quoteAll } from '../base/quote.ts';
import { printable, printableCommand } from './printable.ts';
import type { Screen } from './screen.ts';

/** What happened, where in the script, and what to do. `root` is given if it is not the working directory. */
export function errorText(screen: Screen, error: BuildError, root?: string): string {
  const [first = '', ...more] = error.message.trimEnd().split('\n').map(printable);
  const details = more;
  if (error.location) details.push(`at ${printable(error.location)}`);
  if (error instanceof StepError) {
    if (error.command !== undefined && root !== undefined) details.push(`in ${printable(root)}`);
    if (error.command !== undefined) details.push(`$ ${printableCommand(shortened(error.command))}`);
    if (error.stages.length > 1) details.push(...stageLines(screen, error.stages));
  }
  details.push(...error.hints.map(printable));
  const label = screen.paint('bold', screen.paint('red', 'error:'));
  return [`${label} ${first}`, ...details.map((line) => `  ${line}`)].join('\n');
}

/** A longer command is shortened in errors. `--dry-run` and `--json` show all of it. */
const MAX_COMMAND_LENGTH = 8000;

function shortened(command: string): string {
  if (command.length <= MAX_COMMAND_LENGTH) return command;
  return `${command.slice(0, 1000)} [${command.length - 1500} characters left out] ${command.slice(-500)}`;
}

function stageLines(screen: Screen, stages: readonly StageResult[]): string[] {
  const endings = stages.map(({ exitCode, signal }) => signal ?? (exitCode === undefined ? '-' : `exit ${exitCode}`));
  const width = Math.max(...endings.map((ending) => ending.length));
  return stages.map(({ args, failed }, index) => {
    const line = `${endings[index]?.padEnd(width)}  ${printable(shortened(quoteAll(args)))}`;
    return failed ? screen.paint('red', `> ${line}  (failed)`) : `  ${line}`;
  });
}
