/** A snapshot lists all that one command line's last build rested on. It only saves time. */

import { wideChecksum } from '../base/checksum.ts';
import type { Lists } from '../base/lists.ts';
import { wildcard } from '../base/wildcard.ts';
import { digestText } from '../fs/digest.ts';
import { type File, FOLDER } from '../fs/file.ts';
import type { Listing } from '../fs/listing.ts';
import type { PathObservation, Question } from '../fs/observation.ts';
import type { PathStamp } from '../fs/path-stamp.ts';
import type { Outline } from '../graph/outline.ts';
import type { Dependencies } from '../loader/dependencies.ts';
import { variableIn, variableKey } from '../os/variables.ts';

/** An observation with a digest in place of its answer. */
export type Look = readonly [path: string, question: Question, stamp: PathStamp, digest: string];

export interface Head {
  /** The command line and all else that chose the snapshot. */
  readonly key: string;
  /** The version of the records that it goes with. */
  readonly records: string;
  readonly script: Dependencies;
  /** The digest of the chains that the script declared. */
  readonly declarations: string;
  /** The names and patterns of the variables that count, and a checksum of their values. */
  readonly variables: readonly [patterns: readonly string[], checksum: string];
  /** The folders that were listed, the links, and what the script read. */
  readonly looks: readonly Look[];
  /** For each `files()` call, what was asked and how many paths it got. They are the first of `listed`, and so on. */
  readonly listings: readonly (readonly [question: string, count: number])[];
  /** The number of selected steps. */
  readonly total: number;
  /** Whether the records have tasks that have left the script. */
  readonly hasStaleRecords: boolean;
  /** The script's `server` setting. */
  readonly wantsServer: boolean;
}

export const TaskState = { unselected: 0, upToDate: 1, stale: 2 } as const;
/**
 * What a change to a file concerns. A source's concerns only its tasks for as long as it stays the same kind of file.
 * An output is one that a selected task answers for, so that any change reaches its readers through that task.
 */
export const Use = { everything: 0, source: 1, output: 2 } as const;
export const STAMP_NUMBERS = 3;

export interface Snapshot {
  readonly head: Head;
  /** For each file, the numbers of `writeStamp`. */
  readonly stamps: Float64Array;
  readonly uses: Uint8Array;
  /** For each task of the graph. */
  readonly states: Uint8Array;
  /** For each task, 1 if its record has further outputs than the declared ones. */
  readonly hasMembers: Uint8Array;
  /** The selected tasks, each after its dependencies. */
  readonly order: Int32Array;
  /** The files in each task's record. */
  readonly files: Lists;
  readonly deps: Lists;
  /** The tasks that may edit each task's outputs in place. */
  readonly editors: Lists;
  /** A snapshot that follows from another has the same object. */
  readonly outline: Outline;
  readonly names: readonly string[];
  /** The answers of all `files()` calls, joined by NUL. */
  readonly listed: Uint8Array;
}

export const questionOf = ({ cwd, patterns }: Listing): string => JSON.stringify([cwd, patterns]);

/** A number that differs when a file becomes another kind of thing. */
export const kindNumber = (file: File): number =>
  Math.min(file.size, 0) * 4 + Number(file.executable) * 2 + Number(file.symlink);

export const isFolderKind = (kind: number): boolean => Math.floor(kind / 4) === FOLDER;

/** The size goes with the identity: the ctime in that changes with any write. A racy source equals nothing. */
export function writeStamp(stamps: Float64Array, index: number, file: File): void {
  stamps[index * STAMP_NUMBERS] = kindNumber(file);
  stamps[index * STAMP_NUMBERS + 1] = file.mtime;
  stamps[index * STAMP_NUMBERS + 2] = file.isRacy && !file.generated ? Number.NaN : file.settledIdentity + file.size;
}

export const hasStamp = (stamps: Float64Array, index: number, file: File): boolean =>
  stamps[index * STAMP_NUMBERS + 2] === file.settledIdentity + file.size &&
  stamps[index * STAMP_NUMBERS + 1] === file.mtime &&
  stamps[index * STAMP_NUMBERS] === kindNumber(file);

/** A stamp goes through links and shows no change in a system's virtual files, which are empty. Those are asked again. */
export function lookOf({ path, question, stamp, answer, links }: PathObservation): Look {
  const proves = question !== 'kind' && question !== 'target' && !(question === 'content' && stamp?.endsWith(' 0'));
  return [path, question, proves ? stamp : null, digestText(JSON.stringify([answer, links]))];
}

/** No value is stored, since it may be a secret. A checksum serves, and spares a no-op the load of a hash function. */
export function variablesChecksum(patterns: readonly string[], env: NodeJS.ProcessEnv): string {
  const tests = patterns.filter((pattern) => pattern.includes('*')).map((pattern) => wildcard(variableKey(pattern)));
  const matching = Object.keys(env).filter((name) => tests.some((test) => test.test(variableKey(name))));
  const values = [...patterns, ...matching.sort()].map((name) => [name, variableIn(env, name)]);
  return wideChecksum(values);
}
