import { mkdirSync } from 'node:fs';
import type { Socket } from 'node:net';
import { messageOf } from '../base/system-errors.ts';
import { dirname, join } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';
import { isPrivate, socketFolder, socketPath } from '../protocol/address.ts';
import { send } from '../protocol/messages.ts';
import type { Screen } from '../report/screen.ts';
import type { Request } from './request.ts';

/** Starts and stops a root's server. Asking it to build is the job of `client`, which runs before this code is loaded. */
export class ServerControl {
  /** From before the command line and the script had their say, as the next client will have them. */
  private readonly env = { ...process.env };
  private readonly folder = socketFolder(this.env);
  private tried = false;

  constructor(private readonly screen: Screen) {}

  /** `setting` is the script's. A server that cannot start costs only time, so the build goes on. */
  async startIfWanted(root: string, request: Request, setting: boolean | undefined): Promise<void> {
    const isAsked = request.has('server');
    if (this.tried || request.has('no-server') || !(isAsked || (setting && request.mode === 'build'))) return;
    this.tried = true;
    await this.start(root).catch((error) => {
      if (isAsked || request.has('explain')) this.screen.say(`building without a server, since ${messageOf(error)}`);
    });
  }

  /** Waits until the server has gone, which it does after the build that it is running. */
  async stop(root: string): Promise<0> {
    const socket = await this.connect(root);
    if (socket) {
      send(socket, { type: 'stop', root });
      await new Promise((resolve) => socket.resume().on('close', resolve));
    }
    this.screen.say(socket ? 'the server has stopped' : 'no server is running');
    return 0;
  }

  private async start(root: string): Promise<void> {
    if (!IS_POSIX) throw new Error('on Windows Node cannot keep other users from a named pipe');
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    if (!isPrivate(this.folder)) throw new Error(`${this.folder} is not a folder that only you can enter: remove it`);
    const running = await this.connect(root);
    if (running) return void running.destroy();
    const { TSBUILD_CACHE_TOKEN: _, ...env } = this.env;
    const args = [...process.execArgv, join(dirname(__filename), 'server.cjs'), root];
    const child = process
      .getBuiltinModule('node:child_process')
      .spawn(process.execPath, args, { cwd: '/', env, detached: true, stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
    // The server lets go of the channel once it listens.
    await new Promise((resolve, reject) => child.on('disconnect', resolve).on('error', reject));
    child.unref();
    const started = await this.connect(root);
    if (!started) throw new Error(`it could not listen in ${this.folder}`);
    started.destroy();
  }

  private async connect(root: string): Promise<Socket | undefined> {
    if (!IS_POSIX || !isPrivate(this.folder)) return undefined;
    const socket = process.getBuiltinModule('node:net').connect(socketPath(this.folder, root));
    return new Promise((resolve) => socket.on('connect', () => resolve(socket)).on('error', () => resolve(undefined)));
  }
}
