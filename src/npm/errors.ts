import { ScriptError } from '../index.ts';

const MOST_LISTED = 30;

export function fail(message: string, ...hints: string[]): never {
  throw new ScriptError(message, { hints });
}

/** A hint with the nearest of the `known` names or, if none is near, with a list of them. */
export function suggest(word: string, known: Iterable<string>, what: string): string {
  const names = [...new Set(known)].sort();
  const distanceTo = (name: string): number => Math.min(distance(word, name), distance(word, unscoped(name)));
  const [nearest] = names.toSorted((a, b) => distanceTo(a) - distanceTo(b));
  if (nearest === undefined) return `there are no ${what}`;
  if (distanceTo(nearest) <= (word.length > 2 ? 2 : 1)) return `did you mean ${nearest}?`;
  return `the ${what} are ${names.slice(0, MOST_LISTED).join(', ')}${names.length > MOST_LISTED ? ' and more' : ''}`;
}

export const unscoped = (name: string): string => name.replace(/^@[^/]*\//, '');

function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++)
      next.push(Math.min((row[j] ?? 0) + Number(a[i] !== b[j]), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    row = next;
  }
  return row[b.length] ?? 0;
}
