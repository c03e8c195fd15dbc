import type { Copy, Ledger } from './ledger.ts';

/** An output that is being written on the host. */
interface Claim {
  holders: number;
  /** How many commands have held it so far. */
  takers: number;
  /** Whether any of them ran to its end. */
  written: boolean;
  readonly before: ReadonlyMap<string, Copy>;
}

/** An output that no running command holds any more. */
export interface Released {
  readonly output: string;
  readonly written: boolean;
  /** Whether other commands count on its being fetched. */
  readonly shared: boolean;
  /** What the host had at and under it beforehand. */
  readonly before: ReadonlyMap<string, Copy>;
  /** False once another command has taken it up, which will then see to it. */
  isCurrent(): boolean;
}

/** Who is writing which outputs. The stages of a pipeline all name the same ones, and the last to end fetches them. */
export class Claims {
  private readonly claims = new Map<string, Claim>();

  constructor(private readonly ledger: Ledger) {}

  has(output: string): boolean {
    return this.claims.has(output);
  }

  /** `contents` are the paths at and under the output. */
  take(output: string, contents: readonly string[]): void {
    const before = contents.flatMap((path) => {
      const copy = this.ledger.get(path);
      return copy ? [[path, copy] as const] : [];
    });
    const claim = this.claims.get(output) ?? { holders: 0, takers: 0, written: false, before: new Map(before) };
    claim.holders++;
    claim.takers++;
    this.claims.set(output, claim);
  }

  /** Returns the output if this was its last holder, who must `close` it. */
  release(output: string, finished: boolean): Released | undefined {
    const claim = this.claims.get(output) as Claim;
    claim.written ||= finished;
    if (--claim.holders > 0) return undefined;
    const { takers, written, before } = claim;
    return { output, written, before, shared: takers > 1, isCurrent: () => claim.takers === takers };
  }

  close({ output, isCurrent }: Released): void {
    if (isCurrent()) this.claims.delete(output);
  }
}
