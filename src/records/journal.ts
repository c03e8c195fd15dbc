/**
 * A running build's folder, `.tsbuild/live/<owner>/`. It holds the temporary files, and two files of JSON lines
 * from which the next build clears up, should this one be killed outright:
 *
 *   tasks    a `Started` object as a task begins to write, and its id as a string when it is done
 *   outside  `{ group, started }` for each process group, and `{ run }` for each command that releases something
 */
import { appendFileSync, closeSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { removeFile, removeTree, tryRead } from '../disk/operations.ts';
import { processInfo } from '../machine/local/processes.ts';
import type { Trail } from '../machine/machine.ts';

/** A task that is about to write. Paths are relative to the root. */
export interface Started {
  readonly id: string;
  readonly at: number;
  readonly outputs: readonly string[];
  /** What was at or under its outputs already, and is not the task's to lose. */
  readonly foreign?: readonly string[] | undefined;
  /** Files that stood at its outputs, and where they are kept meanwhile. */
  readonly aside?: readonly (readonly [name: string, keptAt: string])[] | undefined;
}

export type Outside = { readonly group: number; readonly started: string } | { readonly run: readonly string[] };

export const DEATH_STAMP = 'died';

export class Journal implements Trail {
  readonly deathStamp: string;
  private fd: number | undefined;
  private made = false;
  private open = 0;
  private serial = 0;

  constructor(
    /** Absolute. It is made only once it is needed. */
    readonly folder: string,
    readonly marker: string,
  ) {
    this.deathStamp = `${folder}/${DEATH_STAMP}`;
  }

  /** A path in the folder that nothing else uses. */
  freshPath(): string {
    this.make();
    return `${this.folder}/${this.serial++}`;
  }

  begin(started: Started): void {
    this.write(started);
    this.open++;
  }

  end(id: string): void {
    this.open--;
    try {
      this.write(id);
    } catch {
      // The disk is full. What the task's record vouches for is kept all the same.
    }
  }

  noteGroup(group: number): void {
    this.noteOutside({ group, started: processInfo(group)?.started ?? '' });
  }

  noteOutside(entry: Outside): void {
    this.make();
    appendFileSync(`${this.folder}/outside`, `${JSON.stringify(entry)}\n`);
  }

  /** Between the rounds of a watcher, when anybody may remove the folder. */
  rest(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    if (this.fd !== undefined && this.open === 0) removeFile(`${this.folder}/tasks`);
    this.fd = undefined;
    this.made = false;
  }

  close(): void {
    this.rest();
    if (this.serial > 0) removeTree(this.folder);
  }

  private write(entry: Started | string): void {
    this.make();
    this.fd ??= openSync(`${this.folder}/tasks`, 'a');
    writeSync(this.fd, `${JSON.stringify(entry)}\n`);
  }

  private make(): void {
    if (this.made) return;
    mkdirSync(this.folder, { recursive: true });
    this.made = true;
    this.serial++;
  }
}

/** What a dead build left unfinished. */
export function readJournal(folder: string): { unfinished: Started[]; outside: Outside[] } {
  const unfinished = new Map<string, Started>();
  for (const entry of readLines<Started | string>(`${folder}/tasks`)) {
    if (typeof entry === 'string') unfinished.delete(entry);
    else if (Array.isArray(entry.outputs)) unfinished.set(entry.id, entry);
  }
  return { unfinished: [...unfinished.values()], outside: readLines<Outside>(`${folder}/outside`) };
}

function readLines<Entry>(path: string): Entry[] {
  return (tryRead(path)?.toString() ?? '').split('\n').flatMap((line) => {
    try {
      return JSON.parse(line) ?? [];
    } catch {
      // The last line may be torn.
      return [];
    }
  });
}
