import { quote } from '../base/quote.ts';
import { basename } from '../os/paths.ts';

type Digests = Readonly<Record<string, string>>;

/** In words, how one list of inputs differs from another. `named` are those that only an argument names. */
export function listDifference(before: readonly string[], now: readonly string[], named: readonly string[]): string {
  const [added, removed] = [firstNotIn(before, now), firstNotIn(now, before)];
  if (added === undefined)
    return removed === undefined ? 'the order of its inputs changed' : `${removed} is no longer an input`;
  if (removed !== undefined && basename(removed) === basename(added)) return `${added} takes the place of ${removed}`;
  return named.includes(added) ? `${added}, which an argument names, is a new input` : `${added} is a new input`;
}

function firstNotIn(others: readonly string[], items: readonly string[]): string | undefined {
  const known = new Set(others);
  return items.find((item) => !known.has(item));
}

const SUBJECTS: Readonly<Record<string, string>> = {
  dir: 'its directory',
  files: 'the list of its files',
  machine: 'its machine',
  optional: 'the list of its optional outputs',
  patterns: 'the patterns of its outputs',
  state: 'its state option',
  stdin: 'what is fed to stdin',
  stdout: 'where stdout goes',
  writes: 'the list of its outputs',
};

/** In words, how one description of a command (see `describe.ts`) differs from another. */
export function commandDifference(before: string, now: string): string {
  const [old, current] = [factsOf(before), factsOf(now)];
  const programs = (facts: Map<string, unknown>): number =>
    [...facts.keys()].filter((key) => /^(run|call) /.test(key)).length;
  if (programs(old) !== programs(current)) return 'its steps changed';
  const differs = (key: string): boolean => JSON.stringify(old.get(key)) !== JSON.stringify(current.get(key));
  const key = [...current.keys(), ...old.keys()].find(differs) ?? 'command';
  const [tag = ''] = key.split(' ');
  const [was, is] = [old.get(key), current.get(key)];
  if (tag === 'traceFailed') return 'the trace of its last run is incomplete';
  if (tag === 'kept') return 'its last run, under --watch, kept its old outputs';
  if (tag === 'discover') return is ? 'its inputs have yet to be discovered' : 'its inputs are no longer discovered';
  if (tag === 'env' || tag === 'envRead') return `the variable ${changedName(was as Digests, is as Digests)} changed`;
  if (tag === 'run' || tag === 'call') {
    if (!was || !is) return 'its steps changed';
    if (tag === 'run') return argumentDifference(was as string[], is as string[]);
    return `${changedName(was as Digests, is as Digests)} changed`;
  }
  const text = `${SUBJECTS[tag] ?? `its ${tag}`} changed`;
  return tag === 'dir' || tag === 'machine' ? `${text} to ${is ?? (tag === 'dir' ? 'the root' : 'local')}` : text;
}

/** Each line's value, by its tag and the number of the program that it belongs to. */
function factsOf(description: string): Map<string, unknown> {
  const facts = new Map<string, unknown>();
  let program = 0;
  for (const [, tag, json = ''] of description.matchAll(/^(\w+) ([^\n]*)/gm)) {
    if (tag === 'run' || tag === 'call') program++;
    try {
      // No variables is the same as no line for them.
      if (json !== '{}') facts.set(`${tag} ${program}`, JSON.parse(json));
    } catch {
      // Text inside a value that only looks like a line.
    }
  }
  return facts;
}

function changedName(was: Digests = {}, is: Digests = {}): string | undefined {
  return Object.keys({ ...is, ...was }).find((name) => was[name] !== is[name]);
}

/** Whether tsbuild added this flag for `depfile: 'gcc'`. */
const asksForDepfile = (args: readonly string[], flag: string): boolean =>
  args.some((arg, at) => arg === flag && args[at + 1] === '-MF' && args[at + 2]?.startsWith('<temp'));

function argumentDifference(was: readonly string[], is: readonly string[]): string {
  if (was[0] !== is[0]) return `the program changed from ${was[0]} to ${is[0]}`;
  if (asksForDepfile(was, '-MMD') && asksForDepfile(is, '-MD'))
    return 'an earlier tsbuild built it, which did not track system and precompiled headers';
  const [added, removed] = [firstNotIn(was, is), firstNotIn(is, was)];
  if (added === undefined)
    return removed === undefined ? 'its arguments changed' : `the argument ${quote(removed)} is gone`;
  return removed === undefined
    ? `the argument ${quote(added)} is new`
    : `the argument ${quote(removed)} became ${quote(added)}`;
}
