import { clock } from '../base/clock.ts';
import type { BuildEvent, Progress, Reporter } from './events.ts';

/** How long a series of events may keep the event loop from turning. */
const TURN_MS = 20;
/** How many bytes may wait for a slow reader before large outputs pause. */
const MAX_UNWRITTEN = 2 * 1024 * 1024;

/** Hands events to the reporters in order. They wait while a step has the terminal, or a long series is under way. */
export class EventBus {
  readonly wantsSkips: boolean;
  private deferred: (() => void)[] | undefined;
  private terminalInUse = false;
  /** A series that has paused, and a promise that settles once it has gone on. */
  private paused: { readonly rest: Iterator<BuildEvent>; readonly resumed: Promise<void> } | undefined;
  private turnEndsAt = 0;
  private mayPause = true;

  constructor(
    private readonly reporters: readonly Reporter[],
    /** Receives what a reporter throws, which must not interrupt the scheduler in a change of state. */
    private readonly onError: (error: unknown) => void,
  ) {
    this.wantsSkips = reporters.some((reporter) => reporter.wantsSkips);
    for (const reporter of reporters) reporter.attach?.(() => this.flush());
  }

  emit(event: BuildEvent): void {
    if (this.deferred) this.deferred.push(() => this.emit(event));
    else this.notify((reporter) => reporter.onEvent(event));
  }

  /** Emits a series with no other event in between. It pauses for a slow reader, and to let the event loop turn. */
  emitSeries(series: Iterator<BuildEvent>): void {
    if (!this.deferred) this.turnEndsAt = clock() + TURN_MS;
    this.whenFree(() => this.advance(series));
  }

  /** Runs `emitAll` now, or later if events are being held back. */
  whenFree(emitAll: () => void): void {
    if (this.deferred) this.deferred.push(() => this.whenFree(emitAll));
    else emitAll();
  }

  /** If more than `limit` bytes wait for a slow reader, returns a promise that resolves when they are written. */
  backlog(limit = MAX_UNWRITTEN): Promise<void> | undefined {
    for (const reporter of this.reporters) {
      const written = reporter.backlog?.(limit);
      if (written) return written;
    }
    return undefined;
  }

  /** Settles when all that was emitted has been written, or is waiting only for the terminal. */
  async drained(): Promise<void> {
    while (!this.terminalInUse) {
      const pending = this.paused?.resumed ?? this.backlog(0);
      if (!pending) return;
      await pending;
    }
  }

  say(text: string): void {
    this.emit({ type: 'message', level: 'info', text });
  }

  warn(text: string): void {
    this.emit({ type: 'message', level: 'warning', text });
  }

  /** Emits a message that counts files, with all their paths. */
  list(level: 'info' | 'warning', text: string, files: readonly string[]): void {
    this.emit({ type: 'message', level, text, files });
  }

  follow(progress: () => Progress): void {
    for (const reporter of this.reporters) reporter.follow?.(progress);
  }

  /** Holds events back until `release`, because a command is using the terminal. */
  hold(): void {
    this.terminalInUse = true;
    this.deferred ??= [];
    this.notify((reporter) => reporter.lendTerminal?.(true));
  }

  release(): void {
    if (!this.terminalInUse) return;
    this.terminalInUse = false;
    this.notify((reporter) => reporter.lendTerminal?.(false));
    this.resume();
  }

  private flush(): void {
    this.mayPause = false;
    this.resume();
  }

  private resume(): void {
    if (this.terminalInUse) return;
    const { paused, deferred = [] } = this;
    this.paused = this.deferred = undefined;
    this.turnEndsAt = clock() + TURN_MS;
    if (paused) this.advance(paused.rest);
    for (const each of deferred) each();
  }

  private advance(series: Iterator<BuildEvent>): void {
    try {
      for (let next = series.next(); !next.done; next = series.next()) {
        this.emit(next.value);
        const pause = this.mayPause && next.value.type === 'output' && this.pause();
        if (!pause) continue;
        this.deferred ??= [];
        this.paused = { rest: series, resumed: pause.then(() => this.resume()) };
        return;
      }
    } catch (error) {
      this.onError(error);
    }
  }

  private pause(): Promise<void> | undefined {
    return this.backlog() ?? (clock() > this.turnEndsAt ? new Promise((resolve) => setImmediate(resolve)) : undefined);
  }

  private notify(call: (reporter: Reporter) => void): void {
    for (const reporter of this.reporters) {
      try {
        call(reporter);
      } catch (error) {
        this.onError(error);
      }
    }
  }
}
