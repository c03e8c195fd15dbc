import type Picocolors from 'picocolors';
import type { Stream } from './descriptors.ts';
import { type Outlet, ownOutlet } from './outlet.ts';

export type { Stream };
/** A text style. */
export type Style = 'bold' | 'dim' | 'red' | 'yellow' | 'green' | 'cyan';

const NEWLINE = 10;
const BATCH_MS = 50;

/**
 * All that tsbuild prints goes through here. It writes to the descriptors, since `process.stdout` takes
 * milliseconds to set up, and queues without limit in front of a slow reader.
 */
export class Screen {
  /** Whether each stream is a terminal. */
  readonly terminal: Readonly<Record<Stream, boolean>>;
  /** Whether our own messages may have colours. */
  readonly colour: boolean;
  /** Called ahead of each write, so that the progress bar can erase itself. */
  beforeWrite: (() => void) | undefined;
  /** Whether the cursor on stderr stands after some text. */
  midLine = false;
  /** Holds what a slow reader has yet to take. */
  readonly queue: Outlet['queue'];
  readonly size: Outlet['size'];
  /** Whether both streams end up in one place. */
  private readonly shared: boolean;
  private readonly batch: string[] = [];
  private colours: ReturnType<typeof Picocolors.createColors> | undefined;

  /** `onBroken` is told when a stream takes no more, after which what is written to it is dropped. */
  constructor(onBroken: (error: unknown, stream: Stream) => void, outlet = ownOutlet(onBroken)) {
    this.queue = outlet.queue;
    this.size = outlet.size;
    this.terminal = outlet.terminal;
    this.shared = outlet.shared;
    this.colour = this.terminal.stderr && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  }

  /** Passes data on as it is. */
  write(stream: Stream, data: string | Uint8Array): void {
    if (data.length === 0) return;
    this.flush();
    this.beforeWrite?.();
    this.send(stream, data);
    if (stream === 'stdout' && !this.shared) return;
    this.midLine = typeof data === 'string' ? !data.endsWith('\n') : data[data.length - 1] !== NEWLINE;
  }

  /** A message of our own, from the start of a line. */
  say(text: string): void {
    this.flush();
    this.write('stderr', this.midLine ? `\n${text}\n` : `${text}\n`);
  }

  /** Prints a message shortly, batched with others. Each write wakes the reader, which costs more than a quick step. */
  saySoon(text: string): void {
    if (this.batch.push(text) === 1) setTimeout(() => this.flush(), BATCH_MS).unref();
  }

  /** Writes the messages that wait. */
  flush(): void {
    if (this.batch.length > 0) this.say(this.batch.splice(0).join('\n'));
  }

  /** Writes without calling `beforeWrite`. The progress bar draws with this. */
  draw(text: string): void {
    this.send('stderr', text);
  }

  /** Drops all that is written from now on. */
  mute(): void {
    this.queue.close('stdout');
    this.queue.close('stderr');
  }

  paint(style: Style, text: string): string {
    if (!this.colour) return text;
    // Required on first use, since loading it sets up `process.stdout`.
    this.colours ??= (require('picocolors') as typeof Picocolors).createColors(true);
    return this.colours[style](text);
  }

  private send(stream: Stream, data: string | Uint8Array): void {
    this.queue.write(stream, typeof data === 'string' ? Buffer.from(data) : data);
  }
}
