import type { EventBus } from '../events/event-bus.ts';
import type { StepInfo } from '../events/events.ts';
import type { Capture, Stream } from './command/capture.ts';

/** When a step's output is shown: once it has ended, as it comes, or as it comes while no other step runs. */
export type OutputMode = 'grouped' | 'stream' | 'when-alone';

/** A step must be alone this long, or the gap between two quick steps would cut a third's output in pieces. */
const ALONE_AFTER_MS = 100;
/** A longer line is shown in parts, so that a step that never ends one cannot fill the memory. */
const MAX_LINE_BYTES = 65_536;
/** A step that has more than this waiting stays grouped, since only the end of a step can wait for a slow reader. */
const MAX_CATCH_UP_BYTES = 1024 * 1024;
const NEWLINE = 10;

interface Running {
  readonly info: StepInfo;
  readonly capture: Capture;
}

/** Shows the output of running steps. What it has not shown stays in their captures, to be shown when they end. */
export class LiveOutput {
  private readonly running = new Set<Running>();
  private alone: LineRelay | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly events: EventBus) {}

  /** Follows a step from its start. Returns the function to call when it has printed all. */
  follow(step: Running, mode: OutputMode | undefined): (() => void) | undefined {
    if (mode === 'stream') {
      const relay = new LineRelay(this.events, step, false);
      return () => relay.finish();
    }
    if (mode !== 'when-alone') return undefined;
    this.running.add(step);
    this.reconsider();
    return () => {
      this.alone?.finish();
      this.running.delete(step);
      this.reconsider();
    };
  }

  private reconsider(): void {
    clearTimeout(this.timer);
    this.alone?.stop();
    this.alone = undefined;
    const [step] = this.running;
    if (!step || this.running.size > 1) return;
    this.timer = setTimeout(() => {
      if (step.capture.unshownSize <= MAX_CATCH_UP_BYTES) this.alone = new LineRelay(this.events, step, true);
    }, ALONE_AFTER_MS).unref();
  }
}

/** Emits a step's output in whole lines, starting with what has not been shown yet. */
class LineRelay {
  private readonly unfinished: Record<Stream, Buffer> = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };

  constructor(
    private readonly events: EventBus,
    private readonly step: Running,
    private readonly alone: boolean,
  ) {
    for (const [stream, chunk] of [...step.capture.unshown()]) this.add(stream, chunk);
    step.capture.onWrite = (stream, chunk) => this.add(stream, chunk);
  }

  /** Leaves the unfinished lines, and all that follows, to the capture. */
  stop(): void {
    this.step.capture.onWrite = undefined;
  }

  /** Emits the unfinished lines too. */
  finish(): void {
    this.stop();
    for (const stream of ['stdout', 'stderr'] as const) this.emit(stream, this.unfinished[stream]);
  }

  private add(stream: Stream, chunk: Uint8Array): void {
    const data = Buffer.concat([this.unfinished[stream], chunk]);
    const whole = data.lastIndexOf(NEWLINE) + 1;
    const end = data.length - whole > MAX_LINE_BYTES ? data.length : whole;
    this.unfinished[stream] = data.subarray(end);
    this.emit(stream, data.subarray(0, end));
  }

  private emit(stream: Stream, data: Buffer): void {
    if (data.length === 0) return;
    const { info: step, capture } = this.step;
    capture.shown[stream] += data.length;
    this.events.emit({ type: 'output', step, stream, data, live: true, ...(this.alone && { alone: true }) });
  }
}
