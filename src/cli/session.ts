import { BuildError, ScriptError, StepError } from '../base/errors.ts';
import { describeSite } from '../base/site.ts';
import { explainDiskError, messageOf } from '../base/system-errors.ts';
import { EventBus } from '../events/event-bus.ts';
import type { Reporter } from '../events/events.ts';
import { errorText } from '../report/error-text.ts';
import { Shutdown } from './shutdown.ts';

/** One run of the command: its output, its reporters and its exit status. */
export class Session {
  readonly screen: Shutdown['screen'];
  /** The script's folder, once it is found. */
  root: string | undefined;
  /** Set under `--json`, where an error must also be printed as text. */
  errorsAsData = false;
  /** It is 2 under `--question`, where 1 means stale. */
  minErrorStatus = 1;
  /** Gives an error that is known only once the build is over. */
  lastError: (() => unknown) | undefined;
  private reporters: readonly Reporter[] = [];
  private events: EventBus | undefined;

  constructor(readonly shutdown = new Shutdown()) {
    this.screen = shutdown.screen;
  }

  /** Makes the event bus for these reporters. */
  listen(reporters: readonly Reporter[]): EventBus {
    this.reporters = reporters;
    this.events = new EventBus(reporters, (error) => queueMicrotask(() => this.shutdown.fail(error)));
    return this.events;
  }

  /** Prints an error that belongs to no step, and returns the exit status that it calls for. */
  report(thrown: unknown): number {
    const error = this.explain(thrown);
    this.events?.release();
    this.events?.emit({ type: 'failure', error, step: undefined });
    if (!this.events || this.errorsAsData) this.screen.say(errorText(this.screen, error));
    const wrong = error instanceof ScriptError || (error instanceof StepError && error.kind === 'missing-input');
    return wrong ? 2 : this.minErrorStatus;
  }

  /** Lets the reporters finish, reports what is left, and returns the exit status. */
  end(status: number): number {
    const { shutdown } = this;
    const error = this.lastError?.();
    const worst = error ? Math.max(status, this.report(error)) : status;
    for (const reporter of this.reporters) {
      try {
        reporter.close?.();
      } catch (error) {
        shutdown.uncaught.push(error);
      }
    }
    for (const error of [...shutdown.uncaught]) this.report(error);
    return worst || (shutdown.uncaught.length > 0 ? this.minErrorStatus : 0);
  }

  private explain(thrown: unknown): BuildError {
    const location = thrown instanceof Error && this.root ? describeSite(thrown, this.root) : undefined;
    if (thrown === this.shutdown.exitCall && thrown instanceof BuildError) thrown.location ??= location;
    const error = location === undefined ? explainDiskError(thrown) : thrown;
    if (error instanceof BuildError) return error;
    // An error with no line in the script may be a bug in tsbuild, so its stack is shown.
    const frames = location === undefined && error instanceof Error ? error.stack?.match(/(?<=^ {4})at .*/gm) : [];
    return new BuildError(`an error that nothing caught: ${messageOf(error)}`, { location, hints: frames ?? [] });
  }
}
