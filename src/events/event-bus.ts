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
    if (this.held) {
      this.held.push(() => this.emit(event));
      return;
    }
    for (const reporter of this.reporters) {
      try {
        reporter.onEvent(event);
      } catch (error) {
        this.onError(error);
      }
    }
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

  hold(): void {
    this.held ??= [];
  }

  release(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const each of held) each();
  }
}
