import { BOOLEAN, COUNT, checkOptions, checkValue, isListOf, isPath, PATH, TEXTS } from '../../base/check.ts';
import { ScriptError } from '../../base/errors.ts';
import { digestText } from '../../fs/digest.ts';
import type { Machine } from '../../machine/machine.ts';
import { quoteAll } from '../../machine/shell-words.ts';
import { describing } from '../remote/describing.ts';
import { perSetting } from '../remote/per-setting.ts';

/** The options of `ssh`. */
export interface SshOptions {
  /** How many steps run there at once. The default is 4. */
  readonly slots?: number | undefined;
  /** More arguments for the `ssh` program, such as `['-p', '2222']`. */
  readonly args?: readonly string[] | undefined;
  /** True if the host sees this computer's files under the same paths. Then nothing is copied. */
  readonly sharedFiles?: boolean | undefined;
  /** The folder on the host under which copies are kept, absolute or from the home folder: `.cache/tsbuild/ssh`. */
  readonly dir?: string | undefined;
  /**
   * Patterns, from the root, for all that a step with a depfile might include. These files go over before it runs.
   * The default is every file of the project that is neither hidden nor under `node_modules`. Of those that git
   * ignores, it takes only what a chain makes, and C-family headers and sources.
   */
  readonly send?: readonly string[] | undefined;
}

/** A computer reached with your own `ssh` and its configuration. Inputs are copied there, and outputs back. */
export function ssh(host: string, options: SshOptions = {}): Machine {
  checkValue('the host of ssh()', host, [
    "a name such as 'builder' or 'me@builder'",
    (value) => isPath(value) && !/^-|\s/.test(value),
  ]);
  const checked = checkOptions('ssh()', options, {
    slots: COUNT,
    args: TEXTS,
    sharedFiles: BOOLEAN,
    dir: PATH,
    send: ['an array of patterns', (value) => isListOf(value, isPath)],
  });
  if (checked.sharedFiles && (checked.dir || checked.send)) {
    throw new ScriptError(`ssh() copies nothing with sharedFiles, so "${checked.dir ? 'dir' : 'send'}" has no meaning`);
  }
  const name = `ssh ${host}`;
  const sessions = perSetting([name, checked], async (build) =>
    (await import('./connect.ts')).sshSessions(build, name, host, checked),
  );
  return {
    name,
    slots: checked.slots ?? 4,
    remote: true,
    run: async (command) => (await sessions(command.build)).run(command),
    // The arguments can lead to another computer under the same name, as a port does.
    identify: async () => (checked.args ? digestText(quoteAll(checked.args)) : ''),
    ...describing((line) => ['ssh', '-T', ...(checked.args ?? []), host, line]),
  };
}
