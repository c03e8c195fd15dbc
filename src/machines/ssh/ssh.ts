import { BOOLEAN, COUNT, checkOptions, checkValue, isListOf, isPath, PATH, TEXTS } from '../../base/check.ts';
import { ScriptError } from '../../base/errors.ts';
import { quoteAll } from '../../base/quote.ts';
import { digestText } from '../../fs/digest.ts';
import type { Machine } from '../../machine/machine.ts';
import { describeByShellLine, perSettings } from '../remote/define.ts';
import type { SshOptions } from './options.ts';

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
  const connector = perSettings([name, checked], async (build) =>
    (await import('./connect.ts')).sshConnector(build, name, host, checked),
  );
  return {
    name,
    slots: checked.slots ?? 4,
    remote: true,
    run: async (command) => (await connector(command.build)).run(command),
    // The arguments can lead to another computer under the same name, as a port does.
    identify: async () => (checked.args ? digestText(quoteAll(checked.args)) : ''),
    ...describeByShellLine((line) => ['ssh', '-T', ...(checked.args ?? []), host, line]),
  };
}
