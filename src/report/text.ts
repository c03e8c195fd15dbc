import type { BuildError } from '../base/errors.ts';
import type { BuildEvent, Progress, Reason, Reporter, StepInfo } from '../events/events.ts';
import { errorText } from './error-text.ts';
import { LiveLines } from './live-lines.ts';
import { someNames, stepTitle, summary } from './phrases.ts';
import { printable, printableCommand } from './printable.ts';
import { RepeatedErrors } from './repeats.ts';
import type { Screen } from './screen.ts';
import { throttled } from './throttle.ts';

type Event<Type> = Extract<BuildEvent, { type: Type }>;

/** What the text reporter shows. */
export interface TextOptions {
  readonly verbose: boolean;
  readonly silent: boolean;
  readonly explain: boolean;
  /** Set when no step will run, so that no summary is printed. */
  readonly planning: boolean;
  /** A progress bar shows the steps, so only those with output get a line. */
  readonly bar: boolean;
  /** Under `--watch`, what to say between rounds. */
  readonly idle?: string | undefined;
  /** The root, if it is not the working directory. */
  readonly root?: string | undefined;
}

const ENDINGS = { ran: '', restored: ', restored', ready: ', ready', failed: ', failed', cancelled: ', cancelled' };
/** Beside a bar, only so many failed steps get a line ahead of their errors. */
const MAX_ANNOUNCED = 5;

/** Prints the build as plain lines. */
export class TextReporter implements Reporter {
  private readonly live: LiveLines;
  private progress: (() => Progress) | undefined;
  /** The line of the step that just ended, kept back unless output follows. */
  private heading: string | undefined;
  /** The step whose live output was the last thing printed, under its heading. */
  private liveStep: number | undefined;
  /** The ids of the steps that have ended. One that runs twice in a build counts once. */
  private readonly ended = new Set<number>();
  private failed = 0;
  private readonly repeats = new RepeatedErrors();
  private inFailure = false;
  /** The output that follows is that of a step that was interrupted, which even `silent` shows. */
  private inCancelled = false;
  private readonly ranThisRound = new Set<string>();
  private idle = false;

  constructor(
    private readonly screen: Screen,
    private readonly options: TextOptions,
  ) {
    this.live = new LiveLines(screen);
  }

  follow(progress: () => Progress): void {
    this.progress = throttled(progress, 0.002);
  }

  onEvent(event: BuildEvent): void {
    if (event.type === 'output') {
      this.output(event);
      return;
    }
    this.heading = this.liveStep = undefined;
    this.inFailure = event.type === 'failure';
    this.inCancelled = event.type === 'step-end' && event.status === 'cancelled';
    if (event.type === 'step-end' && this.inCancelled && this.options.silent)
      this.heading = stepTitle(event.step) + ENDINGS.cancelled;
    if (event.type === 'build-end') this.printRepeats();
    // A round that starts without a change, as after Enter, gets the same separator as the others.
    if (this.idle && !this.options.silent && (event.type === 'build-start' || this.inFailure)) this.screen.say('');
    if (event.type === 'step-plan') this.plan(event);
    else if (event.type === 'failure') {
      if (event.step) this.live.flush(event.step);
      this.tellWhatRan();
      if (!this.repeats.isRepeat(event.error)) this.tellError(event.error);
    } else if (!this.options.silent) this.narrate(event);
    if (event.type === 'watch-idle') this.idle = true;
    else if (event.type !== 'message') this.idle = false;
  }

  close(): void {
    this.live.flush();
    this.printRepeats();
    this.screen.flush();
  }

  private tellError(error: BuildError): void {
    this.screen.say(errorText(this.screen, error, this.options.root));
  }

  private printRepeats(): void {
    for (const line of this.repeats.flush()) this.screen.say(line);
  }

  private narrate(event: BuildEvent): void {
    const { screen, options } = this;
    if (event.type === 'build-start') {
      this.ended.clear();
      this.failed = 0;
    } else if (event.type === 'step-start') this.start(event);
    else if (event.type === 'step-end') this.end(event);
    else if (event.type === 'build-end') this.finish(event);
    else if (event.type === 'watch-change')
      screen.say(`\n${screen.paint('bold', 'changed:')} ${someNames(event.paths)}`);
    else if (event.type === 'watch-idle' && options.idle && !this.idle) screen.say(screen.paint('dim', options.idle));
    else if (event.type === 'message') {
      const label = event.level === 'warning' ? `${screen.paint('yellow', 'warning:')} ` : '';
      screen.say(label + printable(event.text));
      if (options.verbose && event.files) screen.say(event.files.map((path) => `  ${printable(path)}`).join('\n'));
    }
  }

  private plan({ step, reason, lines }: Event<'step-plan'>): void {
    this.explain(step, reason);
    const shown = this.screen.terminal.stdout ? lines.map(printableCommand) : lines;
    this.screen.write('stdout', shown.map((line) => `${line}\n`).join(''));
  }

  private start({ step, reason, command, terminal }: Event<'step-start'>): void {
    this.explain(step, reason);
    if (this.options.verbose)
      this.screen.say(command === undefined ? `# ${stepTitle(step)}` : printableCommand(command));
    else if (terminal) this.screen.say(stepTitle(step));
  }

  private explain(step: StepInfo, reason: Reason): void {
    if (this.options.explain) this.screen.say(`explain: ${stepTitle(step)}: ${printable(reason.text)}`);
  }

  private end({ step, status }: Event<'step-end'>): void {
    const { bar, idle } = this.options;
    if (status !== 'ready') this.live.flush(step);
    if (bar && idle && (status === 'ran' || status === 'restored')) this.ranThisRound.add(step.chain);
    const line = `${bar ? '' : this.counter(step, status)}${stepTitle(step)}${ENDINGS[status]}`;
    if (status === 'failed' && bar && ++this.failed > MAX_ANNOUNCED) this.heading = line;
    else if (status === 'ready' || status === 'failed') this.screen.say(line);
    else if (!bar) this.screen.saySoon(line);
    else this.heading = line;
  }

  private counter(step: StepInfo, status: Event<'step-end'>['status']): string {
    // Under --watch, a cancelled step starts again.
    if (status !== 'cancelled') this.ended.add(step.id);
    return `[${this.ended.size}/${Math.max(this.ended.size, this.progress?.().total ?? 0)}] `;
  }

  /** Names the steps of a `--watch` round when the progress bar has left no line for them. */
  private tellWhatRan(): void {
    if (this.ranThisRound.size > 0) this.screen.say(`ran: ${someNames([...this.ranThisRound])}`);
    this.ranThisRound.clear();
  }

  private output({ step, stream, data, live, alone }: Event<'output'>): void {
    if (this.options.silent && (live || !(this.inFailure || this.inCancelled))) return;
    if (alone && this.liveStep !== step.id) this.heading = stepTitle(step);
    this.liveStep = alone && step.id;
    if (live && !alone) {
      this.live.add(step, stream, data);
      return;
    }
    const repeated = this.inFailure && !live ? this.repeats.takeLast() : undefined;
    if (repeated) this.tellError(repeated);
    if (this.heading) this.screen.say(this.screen.paint('bold', this.heading));
    this.heading = undefined;
    this.screen.write(stream, data);
  }

  private finish(event: Event<'build-end'>): void {
    const { screen, options } = this;
    if (options.planning) return;
    this.tellWhatRan();
    if (event.retried)
      screen.say(`${screen.paint('yellow', 'passed on a later try:')} ${someNames(event.retried, 20)}`);
    const line = `${event.interrupted ? 'interrupted: ' : ''}${summary(event, event.duration)}`;
    screen.say(event.failed > 0 ? screen.paint('red', line) : line);
    if (options.idle && event.failing.length > 0)
      screen.say(`${screen.paint('red', 'failing:')} ${someNames(event.failing)}`);
  }
}
