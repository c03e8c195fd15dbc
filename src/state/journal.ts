/**
 * A running build's folder, `.tsbuild/live/<owner>/`. It holds the temporary files, and two files of JSON lines
 * from which the next build clears up, should this one be killed outright:
 *
 *   tasks    a `Started` object as a task begins to write, and its id as a string when it is done
 *   outside  `{ group }`, `{ lifeline }`, `{ scratch }` and `{ run }` objects. `lifeline` is the stored key for a watchdog.
 */
import { appendFileSync, closeSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import type { Patterns } from '../fs/listing.ts';
import { removeFile, removeTree, tryLstat, tryRead, writeFully } from '../fs/operations.ts';
import type { CrashLog } from '../machine/machine.ts';
import { birthOf, isStillThere } from './owner.ts';

/** A task that is about to write. Paths are relative to the root. */
export interface Started {
  readonly id: string;
  /** Unset if no record is to be written for it, as in an earlier release's journal. */
  readonly script?: string | undefined;
  readonly at: number;
  /** The files with content that it reads, and so may consume. */
  readonly inputs?: readonly string[] | undefined;
  readonly outputs: readonly string[];
  /** The outputs that a failure takes back. Default: all. */
  readonly undone?: readonly string[] | undefined;
  /** Its output patterns, each with the folder that it starts from. */
  readonly patterns?: readonly (readonly [dir: string, patterns: Patterns])[] | undefined;
  /** What was at or under its outputs already, and is not the task's to lose. */
  readonly foreign?: readonly string[] | undefined;
  /** Other tasks' outputs inside its own. */
  readonly nested?: readonly string[] | undefined;
  /** Its output directories that the user has placed elsewhere with a link. */
  readonly linked?: readonly string[] | undefined;
  /** Files that stood at its outputs, and where they are kept meanwhile. */
  readonly aside?: readonly (readonly [name: string, keptAt: string])[] | undefined;
}

/** A process, and what tells it from a later one with its id. */
export interface Noted {
  readonly pid: number;
  readonly born: string;
}

/** What a build has outside its root. */
export interface ExternalResources {
  /** The leaders of its process groups. */
  readonly groups: readonly Noted[];
  readonly watchdogs: readonly Noted[];
  /** Temporary folders. */
  readonly scratch: readonly string[];
  /** Commands that release what its machines hold. */
  readonly releases: readonly (readonly string[])[];
}

type OutsideLine = { group?: Noted; lifeline?: Noted; scratch?: string; run?: readonly string[] };

export const CRASH_TIME_FILE = 'died';

/** Each starts with a line break, so that one which a full disk cut short does not spoil the next. */
const lineOf = (entry: unknown): string => `\n${JSON.stringify(entry)}`;

export class Journal implements CrashLog {
  readonly crashTimeFile: string;
  private fd: number | undefined;
  private made = false;
  private readonly open = new Map<string, Started>();
  /** What is in the file `outside`, to write it again if the folder is removed. */
  private outside: OutsideLine[] = [];
  private losses = 0;
  private serial = 0;

  constructor(
    /** Absolute. It is made only once it is needed. */
    readonly folder: string,
    readonly marker: string,
    /** Whether a later build will find the folder. It will not where there are no records, as with `execute`. */
    readonly recoverable: boolean,
  ) {
    this.crashTimeFile = `${folder}/${CRASH_TIME_FILE}`;
  }

  /** A path in the folder that nothing else uses. */
  freshPath(): string {
    this.make();
    return `${this.folder}/${this.serial++}`;
  }

  begin(started: Started): void {
    // What an earlier run of the task could not put back is left for the next build.
    const { aside } = this.open.get(started.id) ?? {};
    if (aside) this.begin({ id: `${started.id} ${this.serial++}`, at: started.at, outputs: [], aside });
    this.write(started);
    this.open.set(started.id, started);
  }

  end(id: string): void {
    this.open.delete(id);
    try {
      this.write(id);
    } catch {
      // The disk is full. What the task's record vouches for is kept all the same.
    }
  }

  noteGroup(pid: number): void {
    this.noteOutside({ group: { pid, born: birthOf(pid) ?? '' } });
  }

  noteWatchdog(pid: number): void {
    this.noteOutside({ lifeline: { pid, born: birthOf(pid) ?? '' } });
  }

  noteScratch(scratch: string): void {
    this.noteOutside({ scratch });
  }

  noteOutside(entry: OutsideLine): void {
    try {
      this.make();
      appendFileSync(`${this.folder}/outside`, lineOf(entry));
      this.outside.push(entry);
    } catch {
      // The disk is full. The process is running already, and the step that next writes will say so.
    }
  }

  /** How often the folder has been removed since the last `rest`. It is made again, with all that it must tell. */
  countLosses(): number {
    try {
      if (this.made) this.make();
    } catch {
      // The disk is in the way, and the step that next writes will say so.
    }
    return this.losses;
  }

  /** Between the rounds of a watcher, when anybody may remove the folder. */
  rest(): void {
    if (this.fd !== undefined && this.open.size === 0) removeFile(`${this.folder}/tasks`);
    this.closeFile();
    this.made = false;
    this.losses = 0;
    this.outside = this.outside.filter(({ group, lifeline }) => {
      const noted = group ?? lifeline;
      return !noted || isStillThere(noted);
    });
  }

  /** If a task could not take back its work, the folder stays for the next build: it may hold a user's file. */
  close(): void {
    this.rest();
    if (this.serial > 0 && this.open.size === 0) removeJournal(this.folder);
  }

  private write(entry: Started | string): void {
    this.make();
    this.fd ??= openSync(`${this.folder}/tasks`, 'a');
    writeFully(this.fd, Buffer.from(lineOf(entry)));
  }

  private make(): void {
    const intact = tryLstat(this.fd === undefined ? this.folder : `${this.folder}/tasks`) !== undefined;
    if (intact && this.made) return;
    if (this.made) this.losses++;
    this.made = false;
    if (!intact) {
      this.closeFile();
      mkdirSync(this.folder, { recursive: true });
      if (this.open.size > 0) appendFileSync(`${this.folder}/tasks`, [...this.open.values()].map(lineOf).join(''));
      if (this.outside.length > 0) writeFileSync(`${this.folder}/outside`, this.outside.map(lineOf).join(''));
    }
    this.made = true;
    this.serial++;
  }

  private closeFile(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }
}

/** The list of tasks goes first: without the rest of the folder it would mislead. */
export function removeJournal(folder: string): void {
  removeFile(`${folder}/tasks`);
  removeTree(folder);
}

const isText = (value: unknown): value is string => typeof value === 'string' && !value.includes('\0');
const isTexts = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);
const isNoted = (value: Noted | undefined): value is Noted => Number.isInteger(value?.pid) && isText(value?.born);

function isStarted({
  id,
  at,
  outputs,
  script = '',
  inputs = [],
  undone = [],
  patterns = [],
  foreign = [],
  nested = [],
  linked = [],
  aside = [],
}: Started): boolean {
  const isPattern = (pair: readonly [string, Patterns]): boolean =>
    isText(pair?.[0]) && isTexts(pair[1]?.include) && isTexts(pair[1].exclude);
  if (!Array.isArray(patterns) || !patterns.every(isPattern)) return false;
  const arePairs = Array.isArray(aside) && aside.every((pair) => isTexts(pair) && pair.length === 2);
  return (
    isTexts([id, script]) &&
    typeof at === 'number' &&
    [inputs, outputs, undone, foreign, nested, linked].every(isTexts) &&
    arePairs
  );
}

/** What a dead build left unfinished. Lines that are torn or garbled are passed over. */
export function readJournal(folder: string): { unfinished: Started[]; outside: ExternalResources } {
  const unfinished = new Map<string, Started>();
  for (const entry of readLines<Started | string>(`${folder}/tasks`)) {
    if (typeof entry === 'string') unfinished.delete(entry);
    else if (isStarted(entry)) unfinished.set(entry.id, entry);
  }
  const lines = readLines<OutsideLine>(`${folder}/outside`);
  const outside = {
    groups: lines.map((line) => line.group).filter(isNoted),
    watchdogs: lines.map((line) => line.lifeline).filter(isNoted),
    scratch: lines.map((line) => line.scratch).filter(isText),
    releases: lines.map((line) => line.run).filter(isTexts),
  };
  return { unfinished: [...unfinished.values()], outside };
}

function readLines<Entry>(path: string): Entry[] {
  return (tryRead(path)?.toString() ?? '').split('\n').flatMap((line) => {
    try {
      const entry = JSON.parse(line);
      return entry === null ? [] : [entry];
    } catch {
      return [];
    }
  });
}
