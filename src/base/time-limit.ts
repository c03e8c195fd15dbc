import { clock } from './clock.ts';

const PARTS = 10;
/** A timer that comes this much late was held up by a stall. */
const STALL_MS = 20;
/** Extra time after a stall at the very end, to process the events that arrived during it. */
const CATCH_UP_MS = 100;
const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Calls `onExpiry` after `limit` milliseconds, unless the function that it returns is called first.
 *
 * While the event loop is stalled, no command is started, read from or seen to end, and afterwards timers run first.
 * So the limit is counted off in parts, of which a stall can use up only one.
 */
export function startTimeLimit(limit: number | undefined, onExpiry: () => void): () => void {
  if (limit === undefined) return () => {};
  const part = Math.min(Math.ceil(limit / PARTS), MAX_TIMER_MS);
  let timer: NodeJS.Timeout | undefined;
  let immediate: NodeJS.Immediate | undefined;
  const expire = (): void => {
    immediate = setImmediate(onExpiry);
  };
  const countOff = (left: number): void => {
    const due = clock() + Math.min(part, left);
    const next = (): void => {
      if (left > part) countOff(left - part);
      else if (clock() - due > STALL_MS) timer = setTimeout(expire, CATCH_UP_MS);
      else expire();
    };
    timer = setTimeout(next, Math.min(part, left));
  };
  countOff(limit);
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
}
