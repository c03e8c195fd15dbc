import { BuildError, ScriptError } from '../base/errors.ts';
import { errorCode, explainDiskError } from '../base/system-errors.ts';
import { Interrupt } from '../os/interrupt.ts';
import { errorText } from '../report/error-text.ts';
import type { Outlet } from '../report/outlet.ts';
import { Screen, type Stream } from '../report/screen.ts';

const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;
const SIGPIPE = 13;

/** Lets pending signals and unhandled rejections arrive. */
export const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/**
 * Handles every way in which the process can end, so that each stops the build cleanly and none looks like success.
 * It replaces `process.exit`, so only the command may use it, and never the library.
 */
export class Shutdown {
  readonly screen: Screen;
  /** What went wrong outside any step, to be reported at the end. */
  readonly uncaught: unknown[] = [];
  /** Receives what is thrown where nobody catches it. */
  onUncaught = (error: unknown): void => this.fail(error);
  /** The last call of `process.exit`, kept in case the script catches the error that it throws. */
  exitCall: ScriptError | undefined;
  private readonly controller = new AbortController();
  private readonly reallyExit = process.exit.bind(process);
  private readonly handlers = new Map<NodeJS.Signals, () => void>();
  private forcedStatus: number | undefined;
  private finished = false;
  private readonly onThrown = (error: unknown): void => this.onUncaught(error);
  private readonly onExit = (): void => this.checkFinished();

  /** With an `outlet` it stands for another process, a server's client, and leaves this one alone. */
  constructor(outlet?: Outlet) {
    this.screen = new Screen((error, stream) => this.onOutputError(error, stream), outlet);
    if (outlet) return;
    process.on('uncaughtException', this.onThrown);
    process.on('unhandledRejection', this.onThrown);
    process.on('exit', this.onExit);
    process.exit = (code) => {
      this.exitCall = new ScriptError(`the build script called process.exit(${code ?? ''})`, {
        hints: ['throw an error to stop the build, or return to let it go on'],
      });
      throw this.exitCall;
    };
  }

  /** Gives the process back as it was found. */
  detach(): void {
    this.finishWriting();
    this.releaseSignals();
    process.off('uncaughtException', this.onThrown).off('unhandledRejection', this.onThrown).off('exit', this.onExit);
    process.exit = this.reallyExit;
  }

  /** Aborts when the build must stop. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Until this is called, signals end the process at once, which is the only way out of a script's endless loop. */
  catchSignals(): void {
    if (this.handlers.size > 0) return;
    for (const name of Object.keys(SIGNALS) as (keyof typeof SIGNALS)[])
      this.handlers.set(name, () => this.interrupt(name));
    for (const [name, handler] of this.handlers) process.on(name, handler);
    this.screen.queue.blocking = false;
  }

  /** Undoes `catchSignals`. If a signal then kills us, the watchdog and the next build clean up. */
  releaseSignals(): void {
    for (const [name, handler] of this.handlers) process.off(name, handler);
    this.handlers.clear();
    this.screen.queue.blocking = true;
  }

  /** Waits for the reader of our output. A signal may kill us meanwhile, so all cleaning up must be done. */
  finishWriting(): void {
    this.screen.queue.finish(() => this.releaseSignals());
  }

  interrupt(name: keyof typeof SIGNALS): void {
    this.forcedStatus ??= 128 + SIGNALS[name];
    // The terminal has echoed ^C.
    if (name === 'SIGINT' && this.screen.terminal.stderr) this.screen.midLine = true;
    this.screen.queue.hurry();
    this.stop(name);
  }

  /** Stops the build, and leaves the exit status alone. A second call stops waiting for commands. */
  stop(name: NodeJS.Signals = 'SIGTERM'): void {
    if (this.signal.reason instanceof Interrupt) this.signal.reason.hurried = true;
    else this.controller.abort(new Interrupt(name));
  }

  /** Stops the build because of an error outside any step. */
  fail(error: unknown): void {
    this.uncaught.push(error);
    if (!this.signal.aborted) this.stop();
  }

  exit(status: number): never {
    this.finished = true;
    this.finishWriting();
    return this.reallyExit(this.forcedStatus ?? status);
  }

  private onOutputError(error: unknown, stream: Stream): void {
    const code = errorCode(error);
    if (code === 'EPIPE' || code === 'ECONNRESET') {
      this.forcedStatus ??= 128 + SIGPIPE;
      this.screen.mute();
    } else if (code === 'EIO' && this.screen.terminal[stream]) this.forcedStatus ??= 128 + SIGNALS.SIGHUP;
    else this.uncaught.push(explainDiskError(error, stream));
    // The stop is deferred, because the scheduler may be in the middle of emitting an event.
    if (!this.signal.aborted) queueMicrotask(() => this.signal.aborted || this.stop());
  }

  private checkFinished(): void {
    if (this.finished) return;
    const error = new BuildError('the build stopped half way: it was waiting for a promise that can never settle');
    this.finishWriting();
    this.screen.say(errorText(this.screen, error));
    process.exitCode = this.forcedStatus ?? 1;
  }
}
