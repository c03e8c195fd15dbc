import type { StepInfo, Totals } from '../events/events.ts';
import { printable } from './printable.ts';

const MAX_NAMES = 5;

/** A step in a few words: `build/main.o (cc)`. */
export function stepTitle({ chain, step }: StepInfo): string {
  return printable(chain === step ? chain : `${chain} (${step})`);
}

/** Milliseconds, as `40ms`, `1.2s` or `3m05s`. */
export function timeSpan(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)}ms`;
  if (ms < 59_950) return `${(ms / 1000).toFixed(1)}s`;
  const seconds = Math.round(ms / 1000);
  const [count, units] = seconds < 3600 ? [seconds, 'ms'] : [Math.round(seconds / 60), 'hm'];
  return `${Math.floor(count / 60)}${units[0]}${String(count % 60).padStart(2, '0')}${units[1]}`;
}

/** The first few names, and how many more there are. */
export function someNames(names: readonly string[], most = MAX_NAMES): string {
  const shown = names.slice(0, most).map(printable).join(', ');
  return names.length > most ? `${shown} and ${names.length - most} more` : shown;
}

/** `1 file`, `2 files`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** The line that ends a build. */
export function summary({ ran, restored, upToDate, failed, notRun }: Totals, duration: number): string {
  const parts = [`${ran} ran`, `${upToDate} up to date`, `${failed} failed`];
  if (restored > 0) parts.splice(1, 0, `${restored} restored`);
  if (notRun > 0) parts.push(`${notRun} not run`);
  return `${parts.join(', ')} in ${timeSpan(duration)}`;
}
