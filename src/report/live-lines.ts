import type { StepInfo } from '../events/events.ts';
import { printable } from './printable.ts';
import type { Screen, Stream } from './screen.ts';

/** A line is printed in parts past this, so that a service that never ends one cannot fill the memory. */
const MAX_LINE_LENGTH = 65_536;

/** Prints live output in whole lines, each behind its chain's name. */
export class LiveLines {
  /** What has come since the last line break. It is Latin-1, in which any bytes survive being text. */
  private readonly unfinished = new Map<string, { step: StepInfo; stream: Stream; text: string }>();

  constructor(private readonly screen: Screen) {}

  add(step: StepInfo, stream: Stream, data: Uint8Array): void {
    const key = `${stream} ${step.chain}`;
    const lines = ((this.unfinished.get(key)?.text ?? '') + Buffer.from(data).toString('latin1')).split('\n');
    const text = lines.pop() ?? '';
    this.unfinished.delete(key);
    if (text.length > MAX_LINE_LENGTH) lines.push(text);
    else if (text !== '') this.unfinished.set(key, { step, stream, text });
    this.print(step, stream, lines);
  }

  /** Prints the unfinished lines of one chain, or of all. */
  flush(only?: StepInfo): void {
    for (const [key, { step, stream, text }] of this.unfinished) {
      if (only && only.chain !== step.chain) continue;
      this.unfinished.delete(key);
      this.print(step, stream, [text]);
    }
  }

  private print(step: StepInfo, stream: Stream, lines: readonly string[]): void {
    const { screen } = this;
    if (lines.length === 0) return;
    screen.flush();
    if (screen.midLine) screen.write('stderr', '\n');
    const name = `[${printable(step.chain)}]`;
    const prefix = Buffer.from(screen.terminal[stream] ? screen.paint('cyan', name) : name).toString('latin1');
    screen.write(stream, Buffer.from(lines.map((line) => `${prefix} ${line}\n`).join(''), 'latin1'));
  }
}
