import type { BuildEvent, Progress, Reporter, StepInfo } from '../events/events.ts';
import type { BarState, barLines } from './bar-lines.ts';
import { stepTitle } from './phrases.ts';
import type { Screen } from './screen.ts';
import { throttled } from './throttle.ts';

const REDRAW_MS = 100;
/** Erases from the second column, because tmux takes an erase from the top left corner for a clear, and saves the screen. */
const ERASE_BELOW = '\r\x1b[C\x1b[J\r';
const [WRAP_OFF, WRAP_ON] = ['\x1b[?7l', '\x1b[?7h'];

/**
 * The bar and the running steps, under the text in a terminal. The cursor rests on an empty line above them,
 * so erasing needs no count of lines, which a resized window would have made wrong.
 */
export class ProgressBar implements Reporter {
  private readonly running = new Map<number, { step: StepInfo; since: number }>();
  private progress: (() => BarState) | undefined;
  private layOut: typeof barLines | undefined;
  private timer: NodeJS.Timeout | undefined;
  private lent = false;
  private drawn = '';
  /** A step's output came since the last tick, and more of it may follow. */
  private amidOutput = false;

  constructor(private readonly screen: Screen) {
    screen.beforeWrite = () => this.erase();
  }

  follow(progress: () => Progress): void {
    this.progress = throttled(() => {
      const now = progress();
      return { ...now, remaining: now.remaining() };
    }, 0.02);
  }

  onEvent(event: BuildEvent): void {
    this.amidOutput = event.type === 'output' && !event.live;
    if (event.type === 'step-start') {
      this.running.set(event.step.id, { step: event.step, since: Date.now() });
      this.timer ??= setInterval(() => this.tick(), REDRAW_MS).unref();
    } else if (event.type === 'step-end') this.running.delete(event.step.id);
    else if (event.type === 'build-end') this.close();
  }

  lendTerminal(lent: boolean): void {
    this.lent = lent;
    this.erase();
  }

  close(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.running.clear();
    this.erase();
  }

  private async tick(): Promise<void> {
    this.layOut ??= (await import('./bar-lines.ts')).barLines;
    const behind = this.screen.queue.backlog(0) !== undefined;
    const busy = behind || this.amidOutput;
    this.amidOutput &&= behind;
    if (this.running.size === 0) this.close();
    else if (!this.lent && !busy && this.progress) this.draw(this.layOut, this.progress());
  }

  private draw(layOut: typeof barLines, progress: BarState): void {
    const { screen } = this;
    const now = Date.now();
    const steps = [...this.running.values()].map(({ step, since }) => ({
      title: stepTitle(step),
      elapsed: now - since,
    }));
    const { columns, rows } = screen.size();
    const lines = layOut(progress, steps, (columns || 80) - 1, Math.floor((rows || 24) / 2));
    const picture = lines.map((line, index) => `\n${index === 0 ? line : screen.paint('dim', line)}`).join('');
    if (picture === this.drawn) return;
    if (screen.midLine) screen.write('stderr', '\n');
    screen.draw(`${this.drawn && ERASE_BELOW}${WRAP_OFF}${picture}${WRAP_ON}\r\x1b[${lines.length}A`);
    this.drawn = picture;
  }

  private erase(): void {
    if (this.drawn !== '') this.screen.draw(ERASE_BELOW);
    this.drawn = '';
  }
}
