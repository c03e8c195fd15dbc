import { clock } from '../base/clock.ts';
import type { Progress } from '../events/events.ts';

/** The engine looks at every step to answer. This asks again only so often that it takes `share` of the time. */
export function paced(progress: () => Progress, share: number): () => Progress {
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
