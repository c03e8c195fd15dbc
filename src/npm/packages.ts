import { posix } from 'node:path';
import type * as Semver from 'semver';
import { type CurrentScript, files } from '../index.ts';
import { fail, suggest, unscoped } from './errors.ts';
import { isRecord, isTexts, type Json, parseJson, recordOf, textsOf } from './formats.ts';
import { Manager } from './manager.ts';

/** A package of the workspace. */
export interface Member {
  readonly name: string;
  /** From the root, which is `.`. */
  readonly dir: string;
  readonly manifest: Json;
  readonly scripts: ReadonlyMap<string, string>;
  /** The members that it depends on directly. */
  readonly dependencies: Member[];
  /** Folders from the root that it depends on by path, and that are not members. */
  readonly linked: string[];
}

const FIELDS = ['dependencies', 'devDependencies', 'optionalDependencies'];

/** The names and ranges that a manifest asks for, peers included. */
export const rangesOf = (manifest: Json, fields = [...FIELDS, 'peerDependencies']): [string, string][] =>
  fields.flatMap((field) => textsOf(manifest[field]));

/** The items, and all that `next` leads to from them. */
export function reach<Item>(starts: Iterable<Item>, next: (item: Item) => Iterable<Item>): Set<Item> {
  const found = new Set(starts);
  for (const item of found) for (const each of next(item)) found.add(each);
  return found;
}

/** The packages of a workspace, and which depends on which. */
export class Packages {
  readonly manager: Manager;
  readonly root: Member;
  /** In a workspace, the root is not among them: its scripts are the ones that start the build. */
  readonly members: readonly Member[];
  private readonly byName = new Map<string, Member>();
  private readonly byDir = new Map<string, Member>();

  constructor(private readonly script: CurrentScript) {
    this.root = this.read('.');
    this.manager = new Manager(script, this.root.manifest);
    const dirs = this.findFolders();
    this.members = dirs ? dirs.map((dir) => this.read(dir)) : [this.root];
    for (const member of this.members) {
      const other = this.byName.get(member.name);
      if (other) fail(`two packages are named "${member.name}": ${other.dir} and ${member.dir}`, 'rename one of them');
      this.byName.set(member.name, member);
      this.byDir.set(member.dir, member);
    }
    for (const member of new Set([this.root, ...this.members])) this.link(member);
    for (const member of this.members) this.linkPeers(member);
  }

  /** The member with this name, this folder, or this name without its scope. */
  find(word: string, owner: string): Member {
    const exact = this.byName.get(word) ?? this.byDir.get(posix.join(word, '.'));
    const [found, other] = exact ? [exact] : this.members.filter(({ name }) => unscoped(name) === word);
    if (found && other) fail(`"${word}" in ${owner} could be ${found.name} or ${other.name}`, 'give the whole name');
    return (
      found ?? fail(`${owner} names "${word}", which is no package`, suggest(word, this.byName.keys(), 'packages'))
    );
  }

  /** Throws if packages depend on each other in a circle. */
  checkOrder(): void {
    const done = new Set<Member>();
    const path: Member[] = [];
    const visit = (member: Member): void => {
      if (done.has(member)) return;
      if (path.includes(member)) {
        const names = [...path.slice(path.indexOf(member)), member].map(({ name }) => name);
        fail(`a cycle among packages: ${names.join(' -> ')}`, 'remove one of these dependencies from its package.json');
      }
      path.push(member);
      member.dependencies.forEach(visit);
      path.pop();
      done.add(member);
    };
    this.members.forEach(visit);
  }

  private read(dir: string): Member {
    const file = posix.join(dir, 'package.json');
    const text = this.script.read(file) ?? fail(`there is no ${file}`, 'put the build script beside the package.json');
    const manifest = parseJson(file, text);
    const name = manifest.name || (dir === '.' ? 'root' : undefined);
    if (typeof name !== 'string') fail(`${file} has no name`, 'give it one, or leave its folder out of the workspace');
    for (const field of ['scripts', ...FIELDS])
      if (manifest[field] && !isRecord(manifest[field])) fail(`"${field}" in ${file} must be an object`);
    return { name, dir, manifest, scripts: new Map(textsOf(manifest.scripts)), dependencies: [], linked: [] };
  }

  /** Undefined for a single package. */
  private findFolders(): string[] | undefined {
    const { workspaces } = this.root.manifest;
    const isPnpm = this.manager.kind === 'pnpm';
    const patterns = isPnpm ? this.manager.config.packages : isRecord(workspaces) ? workspaces.packages : workspaces;
    if (patterns === undefined || patterns === null) return undefined;
    if (!isTexts(patterns))
      fail(
        `${isPnpm ? '"packages" in pnpm-workspace.yaml' : '"workspaces" in package.json'} must be a list of patterns`,
      );
    const manifests = patterns.map((each) =>
      each.replace(/^(!?)(.*)/s, (_, not, dir) => not + posix.join(dir, 'package.json')),
    );
    const found = files(manifests, { dir: this.script.root, ignore: '**/node_modules' }).map((file) =>
      posix.dirname(file),
    );
    const dirs = found.filter((dir) => dir !== '.');
    return dirs.length > 0 ? dirs : undefined;
  }

  private link(member: Member): void {
    for (const [name, range] of rangesOf(member.manifest, FIELDS)) {
      const found = this.resolve(member, name, range);
      if (typeof found === 'string') member.linked.push(found);
      else if (found && found !== member && !member.dependencies.includes(found)) member.dependencies.push(found);
    }
  }

  /** A peer counts unless it closes a cycle, as it does when a host is tested with its own plugin. */
  private linkPeers(member: Member): void {
    for (const [name, range] of textsOf(recordOf(member.manifest.peerDependencies))) {
      const peer = this.resolve(member, name, range);
      if (typeof peer !== 'object' || member.dependencies.includes(peer)) continue;
      if (!reach([peer], (each) => each.dependencies).has(member)) member.dependencies.push(peer);
    }
  }

  /** The member or the other local path that a dependency resolves to. Undefined if it comes from elsewhere. */
  private resolve(from: Member, name: string, given: string): Member | string | undefined {
    const range = given.startsWith('catalog:') ? (this.manager.fromCatalog(name, given.slice(8)) ?? given) : given;
    const path = /^(?:file:|link:|portal:|(?:workspace:)?(?=\.\.?(?:\/|$)))(.*)/s.exec(range)?.[1];
    if (path !== undefined) {
      const dir = posix.isAbsolute(path) ? posix.relative(this.script.root, path) : posix.join(from.dir, path, '.');
      return this.byDir.get(dir) ?? (dir === '.' || dir === '' ? undefined : dir);
    }
    if (range.startsWith('workspace:')) {
      const target = range.slice(10);
      const wanted = /^(.+)@/.exec(target)?.[1] ?? name;
      const found = this.byDir.get(target) ?? this.byName.get(wanted);
      if (found || wanted === this.root.name) return found;
      const hint = suggest(wanted, this.byName.keys(), 'packages');
      fail(`${from.name} depends on ${name} at "${range}", but the workspace has no such package`, hint);
    }
    // Only Yarn and pnpm look in the workspace for an alias.
    const alias = this.manager.kind === 'npm' ? null : /^npm:(?:(.+)@)?(.*)/.exec(range);
    const found = this.byName.get(alias?.[1] ?? name);
    if (!found || (accepts(alias?.[2] ?? range, found.manifest.version) && this.manager.linksRanges())) return found;
    return this.manager.keepsLink(from.dir, name, given) ? found : undefined;
  }
}

function accepts(range: string, version: unknown): boolean {
  // The common cases spare a build with nothing to do the loading of semver.
  if (range === '*' || range === '' || range.replace(/^[\^~]/, '') === version) return true;
  const semver: typeof Semver = require('semver');
  return semver.satisfies(String(version), range, { loose: true });
}
