import type { BuildEvent, Reporter } from '../events/events.ts';
import { IS_POSIX } from '../os/platform.ts';
import { inForeground } from '../os/terminal.ts';
import type { Shutdown } from './shutdown.ts';

const CTRL_C = '\x03';
const CTRL_D = '\x04';
const CTRL_Z = '\x1a';

/** The keyboard under `--watch`. It stops reading while a step uses the terminal, and in the background. */
export class Keys implements Reporter {
  private rebuild: (() => void) | undefined;
  private listening = false;
  private terminalInUse = false;
  private suspended = false;

  private constructor(private readonly shutdown: Shutdown) {}

  /** Undefined unless both stdin and stderr are terminals. */
  static ifTerminal(shutdown: Shutdown): Keys | undefined {
    const typed = process.getBuiltinModule('node:tty').isatty(0);
    return typed && shutdown.screen.terminal.stderr ? new Keys(shutdown) : undefined;
  }

  start(rebuild: () => void): void {
    this.rebuild = rebuild;
    process.stdin.pause().setEncoding('utf8');
    process.stdin.on('data', (text: string) => this.onText(text));
    // The terminal is gone.
    process.stdin.on('error', () => this.shutdown.interrupt('SIGHUP'));
    process.on('SIGCONT', () => this.update());
    this.update();
  }

  onEvent(event: BuildEvent): void {
    if (event.type === 'watch-idle') this.update();
  }

  lendTerminal(lent: boolean): void {
    this.terminalInUse = lent;
    this.update();
  }

  /** Leaves raw mode for a while, so that Ctrl-C sends a signal. */
  suspend(suspended: boolean): void {
    this.suspended = suspended;
    this.update();
  }

  close(): void {
    this.listen(false);
  }

  private update(): void {
    this.listen(this.rebuild !== undefined && !this.terminalInUse && !this.suspended && inForeground());
  }

  private listen(on: boolean): void {
    if (on === this.listening) return;
    this.listening = on;
    process.stdin.setRawMode(on);
    if (on) process.stdin.resume();
    else process.stdin.pause();
  }

  /** In raw mode the terminal sends no signals, so Ctrl-C and Ctrl-Z are handled here. */
  private onText(text: string): void {
    for (const key of text) {
      if (key === '\r' || key === '\n') this.rebuild?.();
      else if (key === 'q' || key === CTRL_D) this.shutdown.stop();
      else if (key === CTRL_C) this.shutdown.interrupt('SIGINT');
      else if (key === CTRL_Z && IS_POSIX) {
        this.listen(false);
        process.kill(0, 'SIGTSTP');
        this.update();
      }
    }
  }
}
