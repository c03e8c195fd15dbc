import stringWidth from 'string-width';
import type { Progress } from '../events/events.ts';
import { timeSpan } from './phrases.ts';

/** The build's progress, with the time left worked out. */
export type BarState = Omit<Progress, 'remaining'> & { readonly remaining: number | undefined };

const MAX_BAR_WIDTH = 30;
const MIN_BAR_WIDTH = 5;
const MAX_STEPS = 8;

/** A step that is running, and for how many milliseconds it has been. */
export interface Running {
  readonly title: string;
  readonly elapsed: number;
}

/** The bar, then a line for each running step, all within `columns` and `rows`. */
export function barLines(progress: BarState, running: readonly Running[], columns: number, rows: number): string[] {
  const room = Math.max(0, Math.min(MAX_STEPS, rows - 1));
  const shown = running.length > room ? running.slice(0, Math.max(0, room - 1)) : running;
  const steps = shown.map(({ title, elapsed }) => `${`${(elapsed / 1000).toFixed(1)}s`.padStart(6)}  ${title}`);
  if (running.length > shown.length && room > 0) steps.push(`        and ${running.length - shown.length} more`);
  return [bar(progress, columns), ...steps].map((line) => fit(line, columns));
}

function bar({ done, total, remaining }: BarState, columns: number): string {
  const count = `${done}/${total}`;
  const left = remaining === undefined || remaining < 500 ? '' : `, ${roughly(remaining)} left`;
  // Sized for the longest text, so that the bar keeps its width as the numbers change.
  const width = Math.min(MAX_BAR_WIDTH, columns - `[] ${total}/${total}, 00m00s left`.length);
  if (width < MIN_BAR_WIDTH) return count + left;
  const filled = Math.min(width, Math.floor((width * done) / Math.max(1, total)));
  return `[${'#'.repeat(filled)}${'-'.repeat(width - filled)}] ${count}${left}`;
}

const roughly = (ms: number): string => (ms < 59_500 ? `${Math.round(ms / 1000)}s` : timeSpan(Math.max(ms, 60_000)));

let segmenter: Intl.Segmenter | undefined;

/** Cuts a line to a width, between whole characters. */
function fit(line: string, columns: number): string {
  if (stringWidth(line) <= columns) return line;
  segmenter ??= new Intl.Segmenter();
  let kept = '';
  let width = 1;
  for (const { segment } of segmenter.segment(line)) {
    width += stringWidth(segment);
    if (width > columns) break;
    kept += segment;
  }
  return `${kept}…`;
}
