import type { BuildEvent, Progress, Reporter } from './events.ts';

/** Hands events to the reporters, and holds them back while a step has the terminal. */
export class EventBus {
  readonly wantsSkips: boolean;
  private held: (() => void)[] | undefined;

  constructor(
    private readonly reporters: readonly Reporter[],
    /** A reporter that throws must not leave the scheduler half way through a change of state. */
    private readonly onError: (error: unknown) => void,
  ) {
    this.wantsSkips = reporters.some((reporter) => reporter.wantsSkips);
  }

  emit(event: BuildEvent): void {
    if (this.held) this.held.push(() => this.emit(event));
    else this.tell((reporter) => reporter.onEvent(event));
  }

  /** Runs `emitAll` once events flow, so that a large output can wait on disk and not in memory. */
  whenFree(emitAll: () => void): void {
    if (this.held) this.held.push(() => this.whenFree(emitAll));
    else emitAll();
  }

  say(text: string): void {
    this.emit({ type: 'message', level: 'info', text });
  }

  warn(text: string): void {
    this.emit({ type: 'message', level: 'warning', text });
  }

  follow(progress: () => Progress): void {
    for (const reporter of this.reporters) reporter.follow?.(progress);
  }

  /** A command takes the terminal. */
  hold(): void {
    this.held ??= [];
    this.tell((reporter) => reporter.lendTerminal?.(true));
  }

  release(): void {
    const { held } = this;
    if (!held) return;
    this.held = undefined;
    this.tell((reporter) => reporter.lendTerminal?.(false));
    for (const each of held) each();
  }

  private tell(call: (reporter: Reporter) => void): void {
    for (const reporter of this.reporters) {
      try {
        call(reporter);
      } catch (error) {
        this.onError(error);
      }
    }
  }
}
