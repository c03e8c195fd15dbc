import { readlinkSync } from 'node:fs';
import { errorCode } from '../base/system-errors.ts';
import { digestText, hashFileSync, SAMPLE_ABOVE } from './digest.ts';
import { trackedPaths } from './git-index.ts';
import { entriesOf, STATE_FOLDER, tryLstat, tryRealpath, tryStat } from './operations.ts';
import { type PathStamp, stampOf } from './path-stamp.ts';

/**
 * What was asked of a path: what kind of thing is there, its size and time, its bytes, or a folder's entries.
 * `target` asks for its real path. `tracked` asks a git index for its paths, which change far less often than its bytes.
 */
export type Question = 'kind' | 'stats' | 'content' | 'entries' | 'target' | 'tracked';

/** One question about one path, and its answer at the time. */
export interface PathObservation {
  /** Absolute. */
  readonly path: string;
  readonly question: Question;
  /** From before the answer. While it holds, so does the answer. */
  readonly stamp: PathStamp;
  /** Null if nothing is there. Entries are a list of names, in which a folder's name ends with a slash. */
  readonly answer: string | readonly string[] | null;
  /** Those of the entries that are no plain file or folder, such as links, which may lead to a folder or nowhere. */
  readonly links?: readonly string[];
}

export function observe(path: string, question: Question): PathObservation {
  const stamp = stampOf(path);
  try {
    if (question === 'entries' && tryStat(path)?.isDirectory()) return { path, question, stamp, ...entriesIn(path) };
    return { path, question, stamp, answer: answerTo(question, path) };
  } catch (error) {
    return { path, question, stamp, answer: errorCode(error) ?? 'unreadable' };
  }
}

function entriesIn(folder: string): Pick<PathObservation, 'answer' | 'links'> {
  const entries = entriesOf(folder).filter(({ name }) => name !== STATE_FOLDER);
  return {
    answer: entries.map((entry) => (entry.isDirectory() ? `${entry.name}/` : entry.name)),
    links: entries.filter((entry) => !entry.isFile() && !entry.isDirectory()).map(({ name }) => name),
  };
}

function answerTo(question: Question, path: string): string | null {
  if (question === 'target') return tryRealpath(path) ?? null;
  const link = question === 'kind' && tryLstat(path)?.isSymbolicLink() ? ` through ${readlinkSync(path)}` : '';
  const stats = tryStat(path);
  if (!stats) return link || null;
  if (question === 'stats') return `${stats.size} ${stats.mtimeMs} ${stats.mode}`;
  if (question === 'tracked') return digestText(trackedPaths(path).join('\0'));
  // Only a regular file is read, since reading a pipe would take its data away.
  if (question === 'content' && stats.isFile())
    return stats.size > SAMPLE_ABOVE ? `${hashFileSync(path, stats.size)} ${stats.mtimeMs}` : hashFileSync(path);
  if (stats.isDirectory()) return `folder${link}`;
  return `${stats.mode & 0o100 ? 'program' : 'file'}${link}`;
}
