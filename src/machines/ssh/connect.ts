import { tmpdir } from 'node:os';
import { dirSync } from 'tmp';
import { quoteAll } from '../../base/quote.ts';
import { removeTree, tryRealpath } from '../../fs/operations.ts';
import type { BuildContext, Command } from '../../machine/machine.ts';
import { SYSTEM_TEMP_DIR } from '../../os/system-shell.ts';
import { type ClientCommand, runClient } from '../remote/client.ts';
import { type Connection, Connector } from '../remote/connection.ts';
import { Host } from '../remote/host.ts';
import { Disconnection } from '../remote/shell.ts';
import { FileSync } from './file-sync.ts';
import type { SshOptions } from './options.ts';
import { RemoteDir } from './remote-dir.ts';
import { Sender, type Survey } from './sender.ts';

/** A socket's path has room for about 100 bytes, and ssh adds to the one that it is given. */
const LONGEST_SOCKET_FOLDER = 50;
/** Starts ssh with SIGINT ignored, which it respects, so that Ctrl-C on the shared terminal does not disconnect it. */
const IGNORE_SIGINT = ['sh', '-c', 'trap "" INT; exec "$@"', 'sh'];

export function sshConnector(build: BuildContext, name: string, address: string, options: SshOptions): Connector {
  return new Connector(build, {
    name,
    reachHint: `check that this works: ${quoteAll(['ssh', ...(options.args ?? []), address, 'true'])}`,
    folderHint: options.sharedFiles
      ? 'with sharedFiles the host must see the project under the same path'
      : 'it was removed during the build; build again',
    open: (signal, first) => open(first, name, address, options, signal),
  });
}

async function open(
  first: Command,
  name: string,
  address: string,
  options: SshOptions,
  signal: AbortSignal,
): Promise<Connection> {
  const { build } = first;
  const sender = options.sharedFiles ? undefined : new Sender(build.root, options.send);
  const folder = socketFolder();
  build.onCrash(['rmdir', folder]);
  let host: Host | undefined;
  let survey: Promise<Survey | undefined> | undefined;
  const disconnect = async (): Promise<void> => {
    await host?.close();
    await survey;
    sender?.close();
    removeTree(folder);
  };
  try {
    const clients = await clientCommands(['ssh', ...(options.args ?? [])], address, `${folder}/socket`, signal);
    // A login takes about as long as a look at a large project, so the two go on at once. If the look fails, the
    // command's own look reports that.
    const opening = Host.open(clients.first, clients.more, signal);
    survey = sender?.survey([first], [], signal).catch(() => undefined);
    const reached = await opening;
    host = reached;
    const remoteDir = sender && (await RemoteDir.claim(reached, build.root, options.dir, signal));
    const sync = remoteDir && new FileSync(name, reached, remoteDir, build, sender, await survey);
    return {
      get lost() {
        return reached.disconnection !== undefined;
      },
      run: (command) => sync?.run(command) ?? reached.runInPlace(command),
      close: () => (sync ? sync.close().finally(disconnect) : disconnect()),
    };
  } catch (error) {
    await disconnect();
    throw error;
  }
}

function socketFolder(): string {
  const usual = tryRealpath(tmpdir()) ?? tmpdir();
  const fits = Buffer.byteLength(usual) <= LONGEST_SOCKET_FOLDER && !/[%$]/.test(usual);
  return dirSync({ tmpdir: fits ? usual : SYSTEM_TEMP_DIR, template: 'tsbuild-ssh-XXXXXX', keep: true }).name;
}

/** The supervisor's connection is the master for all the others, so no master outlives a `kill -9`. */
async function clientCommands(
  ssh: string[],
  address: string,
  socket: string,
  signal: AbortSignal,
): Promise<Record<'first' | 'more', ClientCommand>> {
  const [config, ownMaster] = await Promise.all([
    runClient({ argv: [...ssh, '-G', address] }, signal),
    runClient({ argv: [...ssh, '-O', 'check', address] }, signal),
  ]);
  if (!config.ok) throw new Disconnection(config.errorText);
  const settings = ['RemoteCommand=none'];
  // By default, ssh waits for minutes on a host that is down, and for ever on one that stops answering.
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
  return { first: { argv: [...IGNORE_SIGINT, ...first], mayPrompt: true }, more };
}
