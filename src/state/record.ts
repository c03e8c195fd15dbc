import type { Stamp } from '../fs/file.ts';

/** How the task's last run ended. The numbers are stored. */
export const Outcome = { passed: 0, failed: 1, cancelled: 2 } as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** In an output's stamp, in place of an mtime: it is the user's link or device, which the step only wrote through. */
export const USER_PROVIDED = -1;

/**
 * What sets an entry apart from an ordinary input or output. It is stored as a minus sign on the stamp: on the digest
 * for `state`, and on the identity for the other two.
 *
 *   edited       an input that was edited in place, by this task or by a later one of its chain
 *   preexisting  an output that was there before any record had it. It may be the user's, so it is never removed.
 *   state        a file in which a tool keeps what it has done. A change to it reruns nothing.
 */
export type Role = 'edited' | 'preexisting' | 'state';

/** A path, and what was seen there. */
export interface Entry {
  readonly name: string;
  readonly stamp: Stamp;
  readonly role?: Role | undefined;
}

export interface RecordFields {
  readonly id: string;
  /** The script that declared the task: several can share a root. */
  readonly script: string;
  readonly command: string;
  readonly outcome: Outcome;
  readonly duration: number;
  readonly inputs: readonly Entry[];
  readonly discovered: readonly Entry[];
  readonly outputs: readonly Entry[];
}

/** Strings: id, script, command, then a name for each entry. */
const HEAD_STRINGS = 3;
/** Numbers: outcome, duration, the counts of inputs, discovered inputs and outputs, then a stamp for each entry. */
const HEAD_NUMBERS = 5;
const STAMP_NUMBERS = 4;

/**
 * What a task ran and saw. It is a window on two arrays that a whole frame of records shares, so
 * loading builds one small object for a task and none for a file. Entries are numbered: inputs, discovered, outputs.
 */
export class TaskRecord {
  constructor(
    readonly strings: readonly string[],
    readonly firstString: number,
    readonly numbers: Float64Array,
    readonly firstNumber: number,
  ) {}

  static of({ id, script, command, outcome, duration, inputs, discovered, outputs }: RecordFields): TaskRecord {
    const strings = [id, script, command];
    const numbers = [outcome, duration, inputs.length, discovered.length, outputs.length];
    for (const entries of [inputs, discovered, outputs]) {
      for (const { name, stamp, role } of entries) {
        const identity = role && role !== 'state' ? -stamp.identity : stamp.identity;
        strings.push(name);
        numbers.push(stamp.mtime, stamp.size, identity, role === 'state' ? -stamp.digest : stamp.digest);
      }
    }
    return new TaskRecord(strings, 0, new Float64Array(numbers), 0);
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

  get inputsEnd(): number {
    return this.numbers[this.firstNumber + 2] as number;
  }

  get discoveredEnd(): number {
    return this.inputsEnd + (this.numbers[this.firstNumber + 3] as number);
  }

  get end(): number {
    return this.discoveredEnd + (this.numbers[this.firstNumber + 4] as number);
  }

  get stringCount(): number {
    return HEAD_STRINGS + this.end;
  }

  get numberCount(): number {
    return HEAD_NUMBERS + STAMP_NUMBERS * this.end;
  }

  name(entry: number): string {
    return this.strings[this.firstString + HEAD_STRINGS + entry] as string;
  }

  names(from: number, to: number): string[] {
    const first = this.firstString + HEAD_STRINGS;
    return this.strings.slice(first + from, first + to);
  }

  /** Where an entry's stamp starts in `numbers`: mtime, size, identity, digest. */
  offset(entry: number): number {
    return this.firstNumber + HEAD_NUMBERS + STAMP_NUMBERS * entry;
  }

  stamp(entry: number): Stamp {
    const at = this.offset(entry);
    const [mtime = 0, size = 0, identity = 0, digest = 0] = this.numbers.subarray(at, at + STAMP_NUMBERS);
    return { mtime, size, identity: Math.abs(identity), digest: Math.abs(digest) };
  }

  role(entry: number): Role | undefined {
    const at = this.offset(entry);
    if ((this.numbers[at + 3] as number) < 0) return 'state';
    if ((this.numbers[at + 2] as number) >= 0) return undefined;
    return entry < this.discoveredEnd ? 'edited' : 'preexisting';
  }

  setMtime(entry: number, mtime: number): void {
    this.numbers[this.offset(entry)] = mtime;
  }

  /** See `PLACED`. */
  isUserProvided(entry: number): boolean {
    const at = this.offset(entry);
    return this.numbers[at] === USER_PROVIDED && (this.numbers[at + 1] as number) < 0;
  }

  entries(from: number, to: number): Entry[] {
    return this.names(from, to).map((name, i) => {
      const role = this.role(from + i);
      return { name, stamp: this.stamp(from + i), ...(role && { role }) };
    });
  }

  /** The same as plain objects, for the paths where speed does not matter. */
  fields(): RecordFields {
    const { id, script, command, outcome, duration, inputsEnd, discoveredEnd, end } = this;
    const [inputs, discovered] = [this.entries(0, inputsEnd), this.entries(inputsEnd, discoveredEnd)];
    return { id, script, command, outcome, duration, inputs, discovered, outputs: this.entries(discoveredEnd, end) };
  }

  /** Whether its counts fit the arrays that it looks into. */
  isWellFormed(): boolean {
    const { numbers, firstNumber } = this;
    for (let i = firstNumber + 2; i < firstNumber + HEAD_NUMBERS; i++) {
      if (!Number.isInteger(numbers[i]) || (numbers[i] as number) < 0) return false;
    }
    return (
      this.firstString + this.stringCount <= this.strings.length && firstNumber + this.numberCount <= numbers.length
    );
  }
}
