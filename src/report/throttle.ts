import { clock } from '../base/clock.ts';
import type { Progress } from '../events/events.ts';

/** Limits calls of `progress`, which visits every step, to the fraction `share` of the time. In between, the last answer is reused. */
export function throttled(progress: () => Progress, share: number): () => Progress {
  let answer: Progress | undefined;
  let due = 0;
  return () => {
    const asked = clock();
    if (answer && asked < due) return answer;
    answer = progress();
    due = asked + (clock() - asked) / share;
    return answer;
  };
}
