import { type BuildError, StepError } from '../base/errors.ts';
import { counted, someNames } from './phrases.ts';

/** One broken template fails every page alike. This finds such failures, so that the error is shown once. */
export class Repeats {
  private readonly groups = new Map<string, { readonly first: string; readonly others: StepError[] }>();
  private latest: StepError[] | undefined;

  /** Whether the error says nothing that an earlier one did not. If so it is kept for `flush`. */
  absorbs(error: BuildError): boolean {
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

  /** Gives back the error that was just absorbed, since its step turns out to have output to go under it. */
  reclaim(): StepError | undefined {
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
