import type { Manifest, ManifestEntry } from './manifest.ts';

/** An output that is being written on the host. */
interface OpenOutput {
  holders: number;
  /** How many commands have held it so far. */
  takers: number;
  /** Whether any of them ran to its end. */
  written: boolean;
  readonly before: ReadonlyMap<string, ManifestEntry>;
}

/** An output that no running command holds any more. */
export interface Released {
  readonly output: string;
  readonly written: boolean;
  /** Whether other commands rely on this one to fetch it. */
  readonly shared: boolean;
  /** What the host had at and under it beforehand. */
  readonly before: ReadonlyMap<string, ManifestEntry>;
  /** False once another command has taken the output, and so will fetch it. */
  isCurrent(): boolean;
}

/** Tracks the outputs being written. All stages of a pipeline name the same ones, and the last to end fetches them. */
export class OpenOutputs {
  private readonly openOutputs = new Map<string, OpenOutput>();

  constructor(private readonly manifest: Manifest) {}

  get isEmpty(): boolean {
    return this.openOutputs.size === 0;
  }

  has(output: string): boolean {
    return this.openOutputs.has(output);
  }

  /** `contents` are the paths at and under the output. */
  take(output: string, contents: readonly string[]): void {
    const before = contents.flatMap((path) => {
      const copy = this.manifest.get(path);
      return copy ? [[path, copy] as const] : [];
    });
    const open = this.openOutputs.get(output) ?? { holders: 0, takers: 0, written: false, before: new Map(before) };
    open.holders++;
    open.takers++;
    this.openOutputs.set(output, open);
  }

  /** Returns the output if this was its last holder, who must `close` it. */
  release(output: string, finished: boolean): Released | undefined {
    const open = this.openOutputs.get(output) as OpenOutput;
    open.written ||= finished;
    if (--open.holders > 0) return undefined;
    const { takers, written, before } = open;
    return { output, written, before, shared: takers > 1, isCurrent: () => open.takers === takers };
  }

  close({ output, isCurrent }: Released): void {
    if (isCurrent()) this.openOutputs.delete(output);
  }
}
