import { closeSync, openSync, readSync } from 'node:fs';
import { removeFile, writeFully } from '../../fs/operations.ts';

export type Stream = 'stdout' | 'stderr';

const MOST_IN_MEMORY = 1024 * 1024;
const PIECE = 256 * 1024;

/** A step's output, kept until it can be shown in one piece. Past a megabyte it waits on disk. */
export class Capture {
  private chunks: (readonly [Stream, Uint8Array])[] = [];
  private spool: { path: string; fd: number; runs: [Stream, bytes: number][] } | undefined;
  private closed = false;
  size = 0;
  /** How many bytes from the start of each stream were shown while the step ran. */
  readonly shown: Record<Stream, number> = { stdout: 0, stderr: 0 };
  /** Is also given each chunk, while the output is shown live. */
  onWrite: ((stream: Stream, chunk: Uint8Array) => void) | undefined;

  constructor(private readonly freshPath: () => string) {}

  write(stream: Stream, chunk: Uint8Array): void {
    if (this.closed) return;
    this.size += chunk.length;
    this.onWrite?.(stream, chunk);
    if (this.size <= MOST_IN_MEMORY) {
      this.chunks.push([stream, Buffer.from(chunk)]);
      return;
    }
    if (!this.spool) {
      const path = this.freshPath();
      this.spool = { path, fd: openSync(path, 'w+'), runs: [] };
    }
    writeFully(this.spool.fd, chunk);
    const last = this.spool.runs.at(-1);
    if (last?.[0] === stream) last[1] += chunk.length;
    else this.spool.runs.push([stream, chunk.length]);
  }

  /** All that was written, as text, unless that is too much to keep in memory. */
  text(): string | undefined {
    return this.spool ? undefined : Buffer.concat(this.chunks.map(([, chunk]) => chunk)).toString();
  }

  /** All that was written, in order. What is on disk is read only as it is asked for. */
  *pieces(): Generator<readonly [Stream, Uint8Array]> {
    yield* this.chunks;
    if (!this.spool) return;
    let position = 0;
    for (const [stream, bytes] of this.spool.runs) {
      for (const end = position + bytes; position < end; ) {
        const piece = Buffer.allocUnsafe(Math.min(PIECE, end - position));
        const read = readSync(this.spool.fd, piece, 0, piece.length, position);
        if (read === 0) return;
        position += read;
        yield [stream, piece.subarray(0, read)];
      }
    }
  }

  get unshownSize(): number {
    return this.size - this.shown.stdout - this.shown.stderr;
  }

  /** The `pieces`, less what has been shown. */
  *unshown(): Generator<readonly [Stream, Uint8Array]> {
    if (this.unshownSize === 0) return;
    const skip = { ...this.shown };
    for (const [stream, chunk] of this.pieces()) {
      if (skip[stream] < chunk.length) yield [stream, chunk.subarray(skip[stream])];
      skip[stream] = Math.max(0, skip[stream] - chunk.length);
    }
  }

  discard(): void {
    this.closed = true;
    this.chunks = [];
    if (!this.spool) return;
    closeSync(this.spool.fd);
    removeFile(this.spool.path);
    this.spool = undefined;
  }
}

const EXCERPT_BYTES = 4096;

/** The head and the tail of a stream. */
export class Excerpt {
  private head: Buffer | undefined;
  private tail: Buffer | undefined;
  private size = 0;

  write(chunk: Uint8Array): void {
    const room = Math.max(0, EXCERPT_BYTES - this.size);
    this.size += chunk.length;
    if (room > 0) this.head = Buffer.concat([this.head ?? new Uint8Array(), chunk.subarray(0, room)]);
    if (chunk.length <= room) return;
    const rest = chunk.subarray(Math.max(room, chunk.length - EXCERPT_BYTES));
    this.tail = Buffer.concat([this.tail ?? new Uint8Array(), rest]).subarray(-EXCERPT_BYTES);
  }

  toString(): string {
    const { head = Buffer.alloc(0), tail = Buffer.alloc(0) } = this;
    const left = this.size - head.length - tail.length;
    return left > 0 ? `${head}\n[${left} bytes left out]\n${tail}` : Buffer.concat([head, tail]).toString();
  }
}
