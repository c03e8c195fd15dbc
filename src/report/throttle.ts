import { clock } from '../base/clock.ts';

/** Limits calls of `progress`, which visits every step, to the fraction `share` of the time. In between, the last answer is reused. */
export function throttled<Answer>(progress: () => Answer, share: number): () => Answer {
  let answer: Answer | undefined;
  let due = 0;
  return () => {
    const asked = clock();
    if (answer && asked < due) return answer;
    answer = progress();
    due = asked + (clock() - asked) / share;
    return answer;
  };
}
