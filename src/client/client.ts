import type { Socket } from 'node:net';
import { BuildError } from '../base/errors.ts';
import { Shutdown } from '../cli/shutdown.ts';
import { inheritance } from '../os/inheritance.ts';
import { type Call, type Output, ownVersion, receive, send, type ToClient } from '../protocol/messages.ts';
import { errorText } from '../report/error-text.ts';
import { describeStreams } from '../report/outlet.ts';
import { findServer } from './find.ts';

/** A server that has said nothing for this long is stuck or suspended. */
const PATIENCE_MS = 3000;
const MOST_QUEUED_BYTES = 1 << 20;

/** Has the root's server run the command, and exits. If there is none, or it declines or dies, calls `buildHere`. */
export function ask(argv: readonly string[], buildHere: () => void): void {
  const connected = connect(argv);
  if (!connected) return void buildHere();
  const [socket, call] = connected;
  const timer = setTimeout(() => socket.destroy(), PATIENCE_MS);
  let relay: Relay | undefined;
  send(socket, call);
  receive<ToClient | Output>(socket, (message) => {
    clearTimeout(timer);
    if (message.type === 'heard') return;
    relay ??= new Relay(socket);
    relay.take(message);
  });
  socket.on('close', () => {
    clearTimeout(timer);
    if (relay?.signal.aborted) relay.end(1);
    relay?.detach();
    buildHere();
  });
}

function connect(argv: readonly string[]): [Socket, Call] | undefined {
  try {
    const path = findServer(argv);
    if (path === undefined) return undefined;
    const own = { cwd: process.cwd(), env: process.env, inheritance: inheritance(), ...describeStreams() };
    return [process.getBuiltinModule('node:net').connect(path), { type: 'call', version: ownVersion(), argv, ...own }];
  } catch {
    // The ordinary build meets the same obstacle, and explains it.
    return undefined;
  }
}

/** Prints the server's output, and passes on whatever would stop a build in this process. */
class Relay extends Shutdown {
  constructor(private readonly socket: Socket) {
    super();
  }

  take(message: ToClient | Output): void {
    const { screen, socket } = this;
    if (message.type === 'exit') this.end(message.status);
    else if (message.type === 'building') {
      this.catchSignals();
      if (screen.terminal.stderr) this.followSize();
    } else if ('bytes' in message) {
      screen.write(message.type, message.bytes);
      const backlog = screen.queue.backlog(MOST_QUEUED_BYTES);
      if (backlog) socket.pause();
      void backlog?.then(() => socket.resume());
    }
  }

  override stop(name: NodeJS.Signals = 'SIGTERM'): void {
    super.stop(name);
    send(this.socket, { type: 'signal', name });
  }

  end(status: number): never {
    this.finishWriting();
    for (const error of [...this.uncaught])
      this.screen.say(errorText(this.screen, error instanceof BuildError ? error : new BuildError(String(error))));
    return this.exit(status || Number(this.uncaught.length > 0));
  }

  private followSize(): void {
    const { stderr } = process;
    const tell = (): void => send(this.socket, { type: 'size', columns: stderr.columns, rows: stderr.rows });
    stderr.on('resize', tell);
    tell();
  }
}
