import { readlinkSync } from 'node:fs';
import { errorCode } from '../base/system-errors.ts';
import { digestText, hashFileSync, SAMPLE_ABOVE } from './digest.ts';
import { trackedPaths } from './git-index.ts';
import { entriesOf, STATE_FOLDER, tryLstat, tryStat } from './operations.ts';
import { type PathStamp, stampOf } from './path-stamp.ts';

/**
 * What was asked of a path: what kind of thing is there, its size and time, its bytes, or a folder's entries.
 * `tracked` asks a git index for its paths, which change far less often than its bytes.
 */
export type Question = 'kind' | 'stats' | 'content' | 'entries' | 'tracked';

/** One question about one path, and its answer at the time. */
export interface PathObservation {
  /** Absolute. */
  readonly path: string;
  readonly question: Question;
  /** From before the answer. While it holds, so does the answer. */
  readonly stamp: PathStamp;
  /** Null if nothing is there. Entries are a list of names, in which a folder's name ends with a slash. */
  readonly answer: string | readonly string[] | null;
}

export function observe(path: string, question: Question): PathObservation {
  const stamp = stampOf(path);
  try {
    return { path, question, stamp, answer: answerTo(question, path) };
  } catch (error) {
    return { path, question, stamp, answer: errorCode(error) ?? 'unreadable' };
  }
}

function answerTo(question: Question, path: string): PathObservation['answer'] {
  const link = question === 'kind' && tryLstat(path)?.isSymbolicLink() ? ` through ${readlinkSync(path)}` : '';
  const stats = tryStat(path);
  if (!stats) return link || null;
  if (question === 'stats') return `${stats.size} ${stats.mtimeMs} ${stats.mode}`;
  if (question === 'tracked') return digestText(trackedPaths(path).join('\0'));
  // Only a regular file is read, since reading a pipe would take its data away.
  if (question === 'content' && stats.isFile())
    return hashFileSync(path, stats.size > SAMPLE_ABOVE ? stats.size : undefined);
  if (question === 'entries' && stats.isDirectory()) {
    const entries = entriesOf(path).filter(({ name }) => name !== STATE_FOLDER);
    return entries.map((entry) => (entry.isDirectory() ? `${entry.name}/` : entry.name));
  }
  if (stats.isDirectory()) return `folder${link}`;
  return `${stats.mode & 0o100 ? 'program' : 'file'}${link}`;
}
