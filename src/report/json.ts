import { isUtf8 } from 'node:buffer';
import { type BuildError, StepError } from '../base/errors.ts';
import type { BuildEvent, Reporter } from '../events/events.ts';
import { printableJson } from './printable.ts';
import type { Screen } from './screen.ts';

type Output = Extract<BuildEvent, { type: 'output' }>;

/** The events as JSON Lines on stdout. */
export class JsonReporter implements Reporter {
  readonly wantsSkips = true;
  /** The first bytes of a character that the next piece of output may complete. */
  private cut: Output | undefined;

  constructor(private readonly screen: Screen) {}

  onEvent(event: BuildEvent): void {
    if (event.type === 'output') {
      this.output(event);
      return;
    }
    this.close();
    this.print(event.type === 'failure' ? { ...event, error: errorFields(event.error) } : event);
  }

  close(): void {
    if (this.cut) this.printOutput(this.cut);
    this.cut = undefined;
  }

  private output(event: Output): void {
    if (this.cut?.step.id !== event.step.id || this.cut.stream !== event.stream) this.close();
    const data = Buffer.concat(this.cut ? [this.cut.data, event.data] : [event.data]);
    const whole = [0, 1, 2, 3]
      .map((less) => data.length - less)
      .find((end) => end >= 0 && isUtf8(data.subarray(0, end)));
    const end = whole ?? data.length;
    if (end > 0) this.printOutput({ ...event, data: data.subarray(0, end) });
    this.cut = end < data.length ? { ...event, data: data.subarray(end) } : undefined;
  }

  private printOutput({ data, ...event }: Output): void {
    const bytes = Buffer.from(data);
    this.print({ ...event, ...(isUtf8(bytes) ? { text: bytes.toString() } : { base64: bytes.toString('base64') }) });
  }

  private print(fields: object): void {
    this.screen.write('stdout', `${printableJson({ ...fields, time: Date.now() })}\n`);
  }
}

function errorFields(error: BuildError): object {
  const { name, message, location, hints } = error;
  if (!(error instanceof StepError)) return { name, message, location, hints };
  const { kind, chain, step, command, args, dir, exitCode, signal, stderr, stages } = error;
  return { name, message, location, hints, kind, chain, step, command, args, dir, exitCode, signal, stderr, stages };
}
