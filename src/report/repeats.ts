import { type BuildError, StepError } from '../base/errors.ts';
import { counted, someNames } from './phrases.ts';

/** Groups function steps that fail with the same error, as when a shared template is broken, so that it is shown once. */
export class RepeatedErrors {
  private readonly groups = new Map<string, { readonly first: string; readonly others: StepError[] }>();
  private latest: StepError[] | undefined;

  /** Returns whether the error repeats an earlier one, and if so keeps it for `flush`. */
  isRepeat(error: BuildError): boolean {
    this.latest = undefined;
    if (!(error instanceof StepError) || error.kind !== 'function' || !(error.cause instanceof Error)) return false;
    const key = JSON.stringify([error.location, error.step, error.cause.name, error.cause.message, error.hints]);
    const group = this.groups.get(key);
    if (!group) {
      this.groups.set(key, { first: error.chain, others: [] });
      return false;
    }
    group.others.push(error);
    this.latest = group.others;
    return true;
  }

  /** Removes and returns the last repeat. It is needed after all when its step has output to show. */
  takeLast(): StepError | undefined {
    const error = this.latest?.pop();
    this.latest = undefined;
    return error;
  }

  /** A line for each error that was repeated. The next build starts afresh. */
  flush(): string[] {
    const repeated = [...this.groups.values()].filter(({ others }) => others.length > 0);
    this.groups.clear();
    this.latest = undefined;
    return repeated.map(({ first, others }) => {
      const names = someNames(others.map(({ chain }) => chain).sort());
      return `${counted(others.length, 'more chain')} failed as ${someNames([first])} did: ${names}`;
    });
  }
}
