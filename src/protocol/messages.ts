/**
 * What a client and a server say to each other. A frame is a byte for its kind, its length as a 32-bit number, and then
 * JSON or a stream's bytes. The frames and the `stop` message must never change, so that any version can stop any other.
 */
import type { Socket } from 'node:net';
import { BUILD_ID } from '../base/version.ts';
import type { Inheritance } from '../os/inheritance.ts';

/** One run of the command. */
export interface Call {
  readonly type: 'call';
  readonly version: string;
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  readonly inheritance: Inheritance;
  readonly terminal: { readonly stdout: boolean; readonly stderr: boolean };
  readonly shared: boolean;
}

export type ToServer =
  | Call
  | { readonly type: 'stop'; readonly root: string }
  | { readonly type: 'signal'; readonly name: NodeJS.Signals }
  | { readonly type: 'size'; readonly columns: number; readonly rows: number };

/** A server that hangs up without `exit` leaves the build to the client. */
export type ToClient =
  { readonly type: 'heard' } | { readonly type: 'building' } | { readonly type: 'exit'; readonly status: number };

export interface Output {
  readonly type: 'stdout' | 'stderr';
  readonly bytes: Uint8Array;
}

/** A server serves only clients of the same tsbuild on the same Node. */
export const ownVersion = (): string => `${BUILD_ID} ${process.version} ${process.execPath}`;

const KINDS = ['json', 'stdout', 'stderr'] as const;
const HEAD_BYTES = 5;

export function send(socket: Socket, message: ToServer | ToClient | Output): void {
  if (!socket.writable) return;
  const body = 'bytes' in message ? message.bytes : Buffer.from(JSON.stringify(message));
  const frame = Buffer.allocUnsafe(HEAD_BYTES + body.length);
  frame[0] = 'bytes' in message ? KINDS.indexOf(message.type) : 0;
  frame.writeUInt32LE(body.length, 1);
  frame.set(body, HEAD_BYTES);
  socket.write(frame);
}

/** Hands on each message as it is complete. Anything that is no message ends the connection. */
export function receive<Message>(socket: Socket, onMessage: (message: Message) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  // The `close` event follows.
  socket.on('error', () => {});
  socket.on('data', (chunk: Buffer) => {
    rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    while (rest.length >= HEAD_BYTES && rest.length >= HEAD_BYTES + rest.readUInt32LE(1)) {
      const end = HEAD_BYTES + rest.readUInt32LE(1);
      const message = decode(rest[0] as number, rest.subarray(HEAD_BYTES, end));
      if (!message) return void socket.destroy();
      rest = rest.subarray(end);
      onMessage(message as Message);
    }
  });
}

function decode(kind: number, bytes: Buffer): unknown {
  try {
    return kind === 0 ? JSON.parse(bytes.toString()) : KINDS[kind] && { type: KINDS[kind], bytes };
  } catch {
    return undefined;
  }
}
