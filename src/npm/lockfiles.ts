import { posix } from 'node:path';
import { isRecord, type Json, parseYaml, recordOf, textsOf } from './formats.ts';
import type { Kind } from './manager.ts';
import { type Member, rangesOf, reach } from './packages.ts';

/** A line for each fact about the packages from outside the workspace that a member gets, however indirectly. */
export type PinsOf = (member: Member) => string[];

/** A package in a lockfile. */
interface Entry {
  /** What identifies its content, wherever it is placed. */
  readonly id: string;
  /** The name by which it asks for each dependency, and the key of that one's entry. */
  readonly edges: readonly Edge[];
}
type Edge = readonly [name: string, key: string];

/**
 * Undefined for a lockfile in a form that is not known. `installed` is the manager's note of what is in `node_modules`.
 * That counts too, or a script that ran between a change to the lockfile and the install would not run again after it.
 */
export function readLockfile(kind: Kind, text: string, installed: string | undefined): PinsOf | undefined {
  try {
    if (kind === 'yarn') return yarnPins(text, installed);
    if (kind === 'berry') return berryPins(text, installed);
    if (kind === 'bun') return undefined;
    const read = kind === 'npm' ? npmPins : pnpmPins;
    const locked = read(text);
    const present = installed === text ? locked : installed === undefined ? () => [] : read(installed);
    if (!locked || !present) return undefined;
    return (member) => [...locked(member), ...present(member).map((line) => `installed ${line}`)];
  } catch {
    // A lockfile that cannot be parsed, as in the middle of a merge, counts as a whole.
    return undefined;
  }
}

function closure(starts: (member: Member) => readonly Edge[], read: (key: string) => Entry | undefined): PinsOf {
  const entries = new Map<string, Entry | undefined>();
  const entryAt = (key: string): Entry | undefined => {
    if (!entries.has(key)) entries.set(key, read(key));
    return entries.get(key);
  };
  const describe = (edges: readonly Edge[]): string[] =>
    edges.flatMap(([name, key]) => (entryAt(key) ? `${name}=${entryAt(key)?.id}` : []));
  const lines = new Map<string, string>();
  const lineOf = (key: string): string => {
    const entry = entryAt(key) as Entry;
    if (!lines.has(key)) lines.set(key, `${entry.id}: ${describe(entry.edges).join(' ')}`);
    return lines.get(key) as string;
  };
  const keysOf = (edges: readonly Edge[] = []): string[] => edges.flatMap(([, key]) => (entryAt(key) ? key : []));
  return (member) => {
    const edges = starts(member);
    return [...describe(edges), ...[...reach(keysOf(edges), (key) => keysOf(entryAt(key)?.edges))].map(lineOf)];
  };
}

/** Versions 2 and 3, whose keys are the folders that Node's own search goes through. */
function npmPins(text: string): PinsOf | undefined {
  const { packages } = JSON.parse(text) as Json;
  if (!isRecord(packages)) return undefined;
  const find = (from: string, name: string): string => {
    const key = posix.join(from, 'node_modules', name);
    const entry = recordOf(packages[key]);
    // A link to a member counts through that member. Any other leads on to its own dependencies.
    if (key in packages) return entry.link ? String(entry.resolved) : key;
    return from === '.' ? '' : find(posix.dirname(from), name);
  };
  const edgesOf = (from: string, manifest: Json): Edge[] =>
    rangesOf(manifest).map(([name]) => [name, find(from, name)]);
  return closure(
    ({ dir, manifest, dependencies }) =>
      edgesOf(dir, manifest).filter(([, key]) => !dependencies.some((each) => each.dir === key)),
    (key) => {
      const entry = packages[key];
      if (key === '' || !isRecord(entry)) return undefined;
      const name = entry.name ?? key.split('node_modules/').at(-1);
      return { id: `${name}@${entry.version} ${entry.integrity ?? entry.resolved}`, edges: edgesOf(key, entry) };
    },
  );
}

/** Versions 6 and 9. A key holds the peers and the patch that the package was resolved with. */
function pnpmPins(text: string): PinsOf | undefined {
  const lock = parseYaml('', text);
  const major = Number.parseInt(String(lock.lockfileVersion), 10);
  if (major !== 6 && major !== 9) return undefined;
  const packages = recordOf(lock.packages);
  const snapshots = major === 9 ? recordOf(lock.snapshots) : packages;
  const importers = isRecord(lock.importers) ? lock.importers : { '.': lock };
  const edgesOf = (entry: unknown): Edge[] =>
    ['dependencies', 'devDependencies', 'optionalDependencies']
      .flatMap((field) => Object.entries(recordOf(recordOf(entry)[field])))
      .map(([name, value]) => {
        const version = String(isRecord(value) ? value.version : value);
        const key = `${major === 6 ? '/' : ''}${name}@${version}`;
        return [name, key in snapshots ? key : version];
      });
  // With `shared-workspace-lockfile=false` the members are not in this file.
  return closure(
    ({ dir }) => edgesOf(importers[dir]),
    (key) => {
      if (key.startsWith('link:')) return undefined;
      const { resolution } = recordOf(packages[key] ?? packages[key.replace(/\(.*/s, '')]);
      const { integrity } = recordOf(resolution);
      return { id: `${key} ${integrity ?? JSON.stringify(resolution)}`, edges: edgesOf(snapshots[key]) };
    },
  );
}

/** Yarn's entries by each `name@range` that they stand for. */
function byDescriptor(lock: Json): Map<string, Json> {
  const entries = Object.entries(lock).flatMap(([keys, entry]) =>
    keys.split(/, */).map((key) => [key.replaceAll('"', ''), recordOf(entry)] as const),
  );
  return new Map(entries);
}

const nameIn = (descriptor: string): string => descriptor.slice(0, descriptor.indexOf('@', 1));

/**
 * `resolutions`, catalogs and patches can give a dependency an entry under another range. So a range that has no entry
 * stands for all the entries of that name, and a patched entry counts for all who ask for its name.
 */
function yarnClosure(entries: Map<string, Json>, protocol: string, idOf: (key: string, entry: Json) => string): PinsOf {
  const byName = new Map<string, string[]>();
  for (const key of entries.keys()) byName.set(nameIn(key), [...(byName.get(nameIn(key)) ?? []), key]);
  const edgesOf = (manifest: Json): Edge[] =>
    rangesOf(manifest, ['dependencies', 'devDependencies', 'optionalDependencies']).flatMap(([name, range]) => {
      const exact = [`${name}@${range}`, `${name}@${protocol}${range}`].find((key) => entries.has(key));
      const keys = (byName.get(name) ?? []).filter((key) => !exact || key === exact || key.includes('@patch:'));
      return keys.map((key): Edge => [name, key]);
    });
  return closure(
    ({ manifest }) => edgesOf(manifest),
    (key) => {
      const entry = entries.get(key) as Json;
      return String(entry.resolution).includes('@workspace:')
        ? undefined
        : { id: idOf(key, entry), edges: edgesOf(entry) };
    },
  );
}

function yarnPins(text: string, installed = '{}'): PinsOf | undefined {
  if (!text.includes('yarn lockfile v1')) return undefined;
  // The format is YAML but for the colon after a field's name, and the quotes in a list of descriptors.
  const yaml = text
    .replace(/^([^\s#].*):\r?$/gm, (_, keys: string) => `? ${JSON.stringify(keys)}\n:`)
    .replace(
      /^( +(?:"[^"]*"|[^\s":]+)) (.*?)\r?$/gm,
      (_, name, value) => `${name}: ${value[0] === '"' ? value : JSON.stringify(value)}`,
    );
  const present = new Map(textsOf(JSON.parse(installed).lockfileEntries));
  return yarnClosure(
    byDescriptor(parseYaml('', yaml)),
    '',
    (key, { version, integrity, resolved }) =>
      `${nameIn(key)}@${version} ${integrity ?? resolved} ${present.get(key) === resolved}`,
  );
}

function berryPins(text: string, installed: string | undefined): PinsOf | undefined {
  const lock = parseYaml('', text);
  if (!lock.__metadata) return undefined;
  const present = new Set(Object.keys(parseYaml('', installed)).map((key) => key.replace(/@virtual:\w+#/, '@')));
  return yarnClosure(
    byDescriptor(lock),
    'npm:',
    (_, { resolution, checksum }) => `${resolution} ${checksum} ${present.has(String(resolution))}`,
  );
}
