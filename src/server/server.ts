import { chmodSync, mkdirSync, renameSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { removeEmptyFolder, removeFile, tryLstat } from '../fs/operations.ts';
import { startSpareShells } from '../os/spare-shells.ts';
import { isPrivate, socketFolder, socketPath } from '../protocol/address.ts';
import { type Call, ownVersion, receive, send, type ToServer } from '../protocol/messages.ts';
import { Builder } from './builder.ts';
import { Caller } from './caller.ts';
import { identityOf } from './folder-watch.ts';
import { WatchedSnapshots } from './watched-snapshots.ts';

const IDLE_MS = Number(process.env.TSBUILD_TEST_IDLE_MS) || 30 * 60_000;
const CHECK_EVERY_MS = 500;

/** Serves one root until it is stopped, is idle for long, or loses its root or its socket. It ends the process. */
export function serve(root: string): void {
  new Server(root).listen();
}

class Server {
  private readonly folder = socketFolder(process.env);
  private readonly path: string;
  private readonly rootIdentity: string | undefined;
  private readonly snapshots: WatchedSnapshots;
  private readonly builder: Builder;
  private socketInode: number | undefined;
  /** The client that is being served. */
  private caller: Caller | undefined;
  private usedAt = Date.now();
  private isLeaving = false;

  constructor(private readonly root: string) {
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    if (!isPrivate(this.folder)) throw new Error(`${this.folder} is not private`);
    this.path = socketPath(this.folder, root);
    this.rootIdentity = identityOf(root);
    this.snapshots = new WatchedSnapshots(root, this.folder);
    this.builder = new Builder(root, this.snapshots);
  }

  listen(): void {
    const onThrown = (error: unknown): void => {
      this.caller?.shutdown.onUncaught(error);
      this.leave();
    };
    process.on('uncaughtException', onThrown).on('unhandledRejection', onThrown);
    for (const name of ['SIGHUP', 'SIGINT', 'SIGTERM'] as const)
      process.on(name, () => {
        this.caller?.handBack();
        this.leave();
      });
    // The rename replaces a dead server's socket. If two servers start at once, the first sees that and leaves.
    const draft = `${this.path}.${process.pid}`;
    removeFile(draft);
    createServer((socket) => this.accept(socket)).listen(draft, () => {
      chmodSync(draft, 0o600);
      this.socketInode = tryLstat(draft)?.ino;
      renameSync(draft, this.path);
      setInterval(() => this.check(), CHECK_EVERY_MS);
      if (process.connected) process.disconnect();
    });
  }

  private accept(socket: Socket): void {
    if (!isPrivate(this.folder)) return void socket.destroy();
    let caller: Caller | undefined;
    receive<ToServer>(socket, (message) => {
      if (caller) caller.take(message);
      else if (message.type === 'call') caller = this.answer(socket, message);
      else if (message.type === 'stop' && message.root === this.root) this.leave();
      else socket.destroy();
    });
  }

  /** A second client builds for itself, and so waits for the lock as it would with no server. */
  private answer(socket: Socket, call: Call): Caller | undefined {
    if (call.version !== ownVersion()) this.leave();
    if (this.caller || this.isLeaving) return void socket.destroy();
    const caller = new Caller(socket, call);
    this.caller = caller;
    send(socket, { type: 'heard' });
    void this.builder.answer(caller).then((status) => {
      if (status === undefined) this.snapshots.save();
      caller.end(status);
      // The root's file system can be unmounted while no build runs.
      process.chdir('/');
      this.caller = undefined;
      this.usedAt = Date.now();
      if (this.isLeaving) socket.destroyed ? this.leave() : socket.on('close', () => this.leave());
      else setImmediate(() => this.prepare());
    });
    return caller;
  }

  /** Works ahead in short turns, until a request comes. */
  private prepare(): void {
    if (this.caller) return;
    startSpareShells();
    if (this.snapshots.clearSome()) setImmediate(() => this.prepare());
  }

  private check(): void {
    if (this.caller) return;
    const isWanted = Date.now() - this.usedAt < IDLE_MS && identityOf(this.root) === this.rootIdentity;
    if (!isWanted || !(this.ownsSocket() || this.isLeaving)) this.leave();
    else this.snapshots.recheckSome();
  }

  private ownsSocket(): boolean {
    return this.socketInode !== undefined && tryLstat(this.path)?.ino === this.socketInode;
  }

  /** Takes no more requests, and exits once the present one is answered. */
  private leave(): void {
    this.isLeaving = true;
    try {
      if (this.ownsSocket()) removeFile(this.path);
      this.socketInode = undefined;
    } finally {
      if (!this.caller) {
        this.snapshots.save();
        removeEmptyFolder(this.folder);
        process.exit();
      }
    }
  }
}
