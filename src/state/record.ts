import type { ContentStamp } from '../fs/file.ts';
import { SharedEntries, SharedEntry } from './shared-entries.ts';
import { decodeRole, encodeStamp, type Role, STAMP_NUMBERS } from './stamp-kinds.ts';

/** How the task's last run ended. The numbers are stored. */
export const Outcome = { passed: 0, failed: 1, cancelled: 2 } as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** Facts about a run, one bit each. The numbers are stored. */
export const Flag = {
  /** It is not the task's last run: a later one did not pass, or the chain has left the script. */
  past: 1,
  /** A past run that may not count again, since it was cleaned or the same inputs have failed since. */
  spent: 2,
  /** Its chain has `precious`. */
  precious: 4,
  /** An input went during the run, so the outputs may be the only copy. */
  lostInput: 8,
  /** Its outputs took longer to make than its duration shows, since it went on from earlier runs. */
  slow: 16,
  /** It did not pass, but left outputs and state that its tool can go on from. */
  resumable: 32,
  /** A later step of the chain has edited its outputs in place. */
  edited: 64,
  /** With `lostInput`: it was most likely the step that took it, as `gzip` does. */
  consumed: 128,
} as const;
export type Flag = (typeof Flag)[keyof typeof Flag];

/** A path, and what was seen there. */
export interface Entry {
  readonly name: string;
  readonly stamp: ContentStamp;
  readonly role?: Role | undefined;
}

/** Identifies an entry within one record. Only that record can make one. Those of discovered inputs are negative. */
export type Position = number & { readonly brand: 'Position' };

export interface RecordedEntry extends Entry {
  readonly position: Position;
}

export interface RecordFields {
  readonly id: string;
  /** The script that declared the task: several can share a root. */
  readonly script: string;
  readonly command: string;
  readonly outcome: Outcome;
  readonly duration: number;
  /** A sum of `Flag` values. */
  readonly flags?: number | undefined;
  /** As `Date.now()` gives it. Earlier formats do not have it. */
  readonly endedAt?: number | undefined;
  readonly inputs: readonly Entry[];
  readonly discovered: readonly Entry[];
  readonly outputs: readonly Entry[];
}

/** Strings: id, script, command, then a name for each declared input and each output. */
const HEAD_STRINGS = 3;
/** Numbers: outcome, duration, the counts of inputs, discovered inputs and outputs, flags, end, then a stamp for each name. */
const HEAD_NUMBERS = 7;
const [FLAGS, ENDED_AT] = [5, 6];

const NOTHING_SHARED = new SharedEntries();
const NO_INDEXES = new Uint32Array(0);

/**
 * What a task ran and saw. A record holds two offsets into the string and number arrays that were read from the file,
 * so that loading makes no object for each file. Its discovered inputs are indexes into a list that records share.
 * Most code calls `inputs()`, `discovered()` and `outputs()`. The
 * check of an up-to-date task reads single fields by `Position`, which allocates nothing.
 */
export class TaskRecord {
  readonly inputCount: number;
  readonly discoveredCount: number;
  readonly outputCount: number;
  private readonly firstStamp: number;

  constructor(
    private readonly strings: readonly string[],
    private readonly firstString: number,
    private readonly numbers: Float64Array,
    private readonly firstNumber: number,
    private shared: SharedEntries,
    private indexes: Uint32Array,
    private firstIndex: number,
  ) {
    this.inputCount = numbers[firstNumber + 2] as number;
    this.discoveredCount = numbers[firstNumber + 3] as number;
    this.outputCount = numbers[firstNumber + 4] as number;
    this.firstStamp = firstNumber + HEAD_NUMBERS;
  }

  static of(fields: RecordFields): TaskRecord {
    const { id, script, command, outcome, duration, flags = 0, endedAt = 0, inputs, discovered, outputs } = fields;
    const strings = [id, script, command];
    const numbers = [outcome, duration, inputs.length, discovered.length, outputs.length, flags, endedAt];
    for (const { name, stamp, role } of [...inputs, ...outputs]) {
      strings.push(name);
      numbers.push(...encodeStamp(stamp, role));
    }
    const list = discovered.map(({ name, stamp, role }) => new SharedEntry(name, stamp, role));
    const shared = list.length > 0 ? new SharedEntries(list) : NOTHING_SHARED;
    const indexes = list.length > 0 ? new Uint32Array(list.length).map((_, index) => index) : NO_INDEXES;
    return new TaskRecord(strings, 0, new Float64Array(numbers), 0, shared, indexes, 0);
  }

  get id(): string {
    return this.strings[this.firstString] as string;
  }

  get script(): string {
    return this.strings[this.firstString + 1] as string;
  }

  get command(): string {
    return this.strings[this.firstString + 2] as string;
  }

  get outcome(): Outcome {
    return this.numbers[this.firstNumber] as Outcome;
  }

  get duration(): number {
    return this.numbers[this.firstNumber + 1] as number;
  }

  get passed(): boolean {
    return this.outcome === Outcome.passed;
  }

  get flags(): number {
    return this.numbers[this.firstNumber + FLAGS] as number;
  }

  get endedAt(): number {
    return this.numbers[this.firstNumber + ENDED_AT] as number;
  }

  has(flag: Flag): boolean {
    return (this.flags & flag) !== 0;
  }

  /** Changes the record in memory. The store saves that if it is told through `amend`. */
  set(flag: Flag, on = true): this {
    this.numbers[this.firstNumber + FLAGS] = on ? this.flags | flag : this.flags & ~flag;
    return this;
  }

  /** The declared inputs, in the order of the task's signature. */
  inputs(): RecordedEntry[] {
    return this.entries(0, this.inputCount);
  }

  /** The inputs that a depfile or a function named. */
  discovered(): RecordedEntry[] {
    return Array.from({ length: this.discoveredCount }, (_, index) => this.entry(this.discoveredAt(index)));
  }

  /** The declared and the discovered inputs. */
  allInputs(): RecordedEntry[] {
    return this.inputs().concat(this.discovered());
  }

  /** The declared outputs in their order, then the other files that the task wrote, then its tools' state. */
  outputs(): RecordedEntry[] {
    return this.entries(this.outputAt(0), this.outputCount);
  }

  inputNames(): string[] {
    return this.names(0, this.inputCount);
  }

  /** Without the places that were only sought. */
  discoveredNames(): string[] {
    const names: string[] = [];
    for (let i = 0; i < this.discoveredCount; i++) {
      const { name, role } = this.sharedEntry(i);
      if (role !== 'sought') names.push(name);
    }
    return names;
  }

  outputNames(): string[] {
    return this.names(this.outputAt(0), this.outputCount);
  }

  /** The record as plain objects, from which `of` makes an equal one. */
  fields(): RecordFields {
    const { id, script, command, outcome, duration } = this;
    const plain = (entries: RecordedEntry[]): Entry[] =>
      entries.map(({ name, stamp, role }) => ({ name, stamp, ...(role && { role }) }));
    const [inputs, discovered, outputs] = [plain(this.inputs()), plain(this.discovered()), plain(this.outputs())];
    const [flags, endedAt] = [this.flags || undefined, this.endedAt || undefined];
    return { id, script, command, outcome, duration, flags, endedAt, inputs, discovered, outputs };
  }

  inputAt(index: number): Position {
    return index as Position;
  }

  discoveredAt(index: number): Position {
    return ~index as Position;
  }

  /** The discovered input with this index, as the object that all records with an equal one have. */
  sharedEntry(index: number): SharedEntry {
    return this.shared.list[this.indexes[this.firstIndex + index] as number] as SharedEntry;
  }

  outputAt(index: number): Position {
    return (this.inputCount + index) as Position;
  }

  name(at: Position): string {
    if (at < 0) return this.sharedEntry(~at).name;
    return this.strings[this.firstString + HEAD_STRINGS + at] as string;
  }

  mtime(at: Position): number {
    if (at < 0) return this.sharedEntry(~at).mtime;
    return this.numbers[this.firstStamp + STAMP_NUMBERS * at] as number;
  }

  size(at: Position): number {
    if (at < 0) return this.sharedEntry(~at).size;
    return this.numbers[this.firstStamp + STAMP_NUMBERS * at + 1] as number;
  }

  identity(at: Position): number {
    if (at < 0) return this.sharedEntry(~at).identity;
    return Math.abs(this.numbers[this.firstStamp + STAMP_NUMBERS * at + 2] as number);
  }

  digest(at: Position): number {
    if (at < 0) return this.sharedEntry(~at).digest;
    return Math.abs(this.numbers[this.firstStamp + STAMP_NUMBERS * at + 3] as number);
  }

  stamp(at: Position): ContentStamp {
    return { mtime: this.mtime(at), size: this.size(at), identity: this.identity(at), digest: this.digest(at) };
  }

  role(at: Position): Role | undefined {
    if (at < 0) return this.sharedEntry(~at).role;
    const offset = this.firstStamp + STAMP_NUMBERS * at;
    return decodeRole(this.numbers[offset + 2] as number, this.numbers[offset + 3] as number, at >= this.outputAt(0));
  }

  /** Updates the stamp of a file whose content is unchanged. */
  restamp(at: Position, mtime: number, identity = this.identity(at)): void {
    const stamp = { ...this.stamp(at), mtime, identity };
    if (at >= 0) this.numbers.set(encodeStamp(stamp, this.role(at)), this.firstStamp + STAMP_NUMBERS * at);
    else this.indexes[this.firstIndex + ~at] = this.shared.intern(new SharedEntry(this.name(at), stamp, this.role(at)));
  }

  /** The largest size among the entries. */
  largestSize(): number {
    let largest = 0;
    const end = this.firstNumber + this.numberCount;
    for (let i = this.firstStamp + 1; i < end; i += STAMP_NUMBERS)
      largest = Math.max(largest, this.numbers[i] as number);
    for (let i = 0; i < this.discoveredCount; i++) largest = Math.max(largest, this.sharedEntry(i).size);
    return largest;
  }

  // The rest is for `record-format.ts`.

  get stringCount(): number {
    return HEAD_STRINGS + this.inputCount + this.outputCount;
  }

  get numberCount(): number {
    return HEAD_NUMBERS + STAMP_NUMBERS * (this.inputCount + this.outputCount);
  }

  ownStrings(): string[] {
    return this.strings.slice(this.firstString, this.firstString + this.stringCount);
  }

  ownNumbers(): Float64Array {
    return this.numbers.subarray(this.firstNumber, this.firstNumber + this.numberCount);
  }

  /** Moves the discovered inputs into `shared`, and returns their indexes there. */
  shareIn(shared: SharedEntries): Uint32Array {
    if (this.discoveredCount === 0) return NO_INDEXES;
    if (shared !== this.shared) {
      this.indexes = new Uint32Array(this.discoveredCount).map((_, index) => shared.intern(this.sharedEntry(index)));
      this.firstIndex = 0;
      this.shared = shared;
    }
    return this.indexes.subarray(this.firstIndex, this.firstIndex + this.discoveredCount);
  }

  /** Whether the counts are whole numbers that fit the arrays. */
  isWellFormed(): boolean {
    if (!isCount(this.inputCount) || !isCount(this.discoveredCount) || !isCount(this.outputCount)) return false;
    return (
      this.firstString + this.stringCount <= this.strings.length &&
      this.firstIndex + this.discoveredCount <= this.indexes.length &&
      this.firstNumber + this.numberCount <= this.numbers.length
    );
  }

  private names(first: number, count: number): string[] {
    const start = this.firstString + HEAD_STRINGS + first;
    return this.strings.slice(start, start + count);
  }

  private entries(first: number, count: number): RecordedEntry[] {
    return Array.from({ length: count }, (_, index) => this.entry((first + index) as Position));
  }

  private entry(position: Position): RecordedEntry {
    return { name: this.name(position), stamp: this.stamp(position), role: this.role(position), position };
  }
}

const isCount = (value: number): boolean => Number.isInteger(value) && value >= 0;
