import { ScriptError } from '../base/errors.ts';
import { quoteAll } from '../base/quote.ts';
import { errorCode, messageOf } from '../base/system-errors.ts';
import type { Machine } from '../machine/machine.ts';
import { isProgramPath } from '../os/path-search.ts';
import { resolve } from '../os/paths.ts';
import { local } from './local/local.ts';

/**
 * A machine that puts `prefix` in front of every command and runs the result on this computer:
 * `wrap(['nice', '-n', '10'])`, `wrap(['nix', 'develop', '-c'])`. The wrapper gets the command's directory and
 * environment, and finds the program itself. A relative path to the wrapper starts at the root.
 */
export function wrap(prefix: readonly string[]): Machine {
  const isWord = (word: unknown): boolean => typeof word === 'string' && !word.includes('\0');
  if (!Array.isArray(prefix) || !prefix[0] || !prefix.every(isWord)) {
    throw new ScriptError('wrap() takes a program and its arguments, as an array of strings', {
      hints: [`for example: wrap(['nice', '-n', '10'])`],
    });
  }
  const [program, ...args] = prefix as [string, ...string[]];
  const isPath = isProgramPath(program);
  // A relative path resolves against the root here, because a script is evaluated in its root.
  const shown = isPath ? resolve(program) : program;
  return {
    name: quoteAll(prefix),
    remote: true,
    describe: (argv) => [shown, ...args, ...argv],
    async run(command) {
      try {
        return await local.run({
          ...command,
          program: isPath ? resolve(command.build.root, program) : program,
          args: [...args, command.program, ...command.args],
        });
      } catch (error) {
        const code = errorCode(error);
        if (code !== 'ENOENT' && code !== 'EACCES') throw error;
        // The engine's message names the command's own program, which is not the one at fault.
        throw Object.assign(new Error(`its wrapper ${program}: ${messageOf(error)}`, { cause: error }), { code });
      }
    },
  };
}
