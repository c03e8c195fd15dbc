import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { removeTree } from '../../fs/operations.ts';
import type { BuildContext } from '../../machine/machine.ts';
import { quoteAll } from '../../machine/shell-words.ts';
import { ask } from '../remote/client.ts';
import { Host } from '../remote/host.ts';
import { type Session, Sessions } from '../remote/session.ts';
import { runInPlace } from '../remote/shared-files.ts';
import { Disconnection } from '../remote/shell.ts';
import { Mirror } from './mirror.ts';
import type { SshOptions } from './ssh.ts';
import { Workspace } from './workspace.ts';

/** A socket's path has room for about 100 bytes, and ssh adds to the one that it is given. */
const LONGEST_SOCKET_FOLDER = 50;
/** ssh leaves a signal alone if it starts out ignored, so Ctrl-C on the terminal that it shares does not cut us off. */
const DEAF_TO_CTRL_C = ['sh', '-c', 'trap "" INT; exec "$@"', 'sh'];

export function sshSessions(build: BuildContext, name: string, address: string, options: SshOptions): Sessions {
  return new Sessions(build, {
    name,
    reachHint: `check that this works: ${quoteAll(['ssh', ...(options.args ?? []), address, 'true'])}`,
    folderHint: options.sharedFiles
      ? 'with sharedFiles the host must see the project under the same path'
      : 'it was removed during the build; build again',
    open: (signal) => open(build, name, address, options, signal),
  });
}

async function open(
  build: BuildContext,
  name: string,
  address: string,
  options: SshOptions,
  signal: AbortSignal,
): Promise<Session> {
  const folder = socketFolder();
  build.onCrash(['rmdir', folder]);
  let host: Host | undefined;
  const disconnect = async (): Promise<void> => {
    await host?.close();
    removeTree(folder);
  };
  try {
    const reached = await connect(['ssh', ...(options.args ?? [])], address, `${folder}/socket`, signal);
    host = reached;
    const workspace = options.sharedFiles ? undefined : await Workspace.claim(reached, build.root, options.dir, signal);
    const mirror = workspace && new Mirror(name, reached, workspace, build, options.send);
    return {
      get lost() {
        return reached.loss !== undefined;
      },
      run: (command) => mirror?.run(command) ?? runInPlace(reached, command),
      close: () => (mirror ? mirror.close().finally(disconnect) : disconnect()),
    };
  } catch (error) {
    await disconnect();
    throw error;
  }
}

function socketFolder(): string {
  const fits = Buffer.byteLength(tmpdir()) <= LONGEST_SOCKET_FOLDER && !/[%$]/.test(tmpdir());
  return mkdtempSync(`${fits ? tmpdir() : '/tmp'}/tsbuild-ssh-`);
}

/** The first shell's connection carries all the others, and ends with it: no master is left behind by a `kill -9`. */
async function connect(ssh: string[], address: string, socket: string, signal: AbortSignal): Promise<Host> {
  const [config, ownMaster] = await Promise.all([
    ask({ argv: [...ssh, '-G', address] }, signal),
    ask({ argv: [...ssh, '-O', 'check', address] }, signal),
  ]);
  if (!config.ok) throw new Disconnection(config.complaint);
  const settings = ['RemoteCommand=none'];
  // Left to itself, ssh waits for minutes on a host that is down and for ever on one that falls silent.
  if (/^connecttimeout none$/m.test(config.text)) settings.push('ConnectTimeout=30');
  if (/^serveraliveinterval 0$/m.test(config.text)) settings.push('ServerAliveInterval=15');
  const shell = (...more: string[]): string[] => [
    ...ssh,
    '-T',
    ...(ownMaster.ok ? [] : ['-S', socket]),
    ...[...more, ...settings].flatMap((setting) => ['-o', setting]),
    address,
    'exec sh',
  ];
  const first = ownMaster.ok ? shell('ControlMaster=no') : shell('ControlMaster=yes', 'ControlPersist=no');
  const more = { argv: shell('ControlMaster=no', 'ClearAllForwardings=yes') };
  return Host.open({ argv: [...DEAF_TO_CTRL_C, ...first], mayPrompt: true }, more, signal);
}
