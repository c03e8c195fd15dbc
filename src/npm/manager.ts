import { homedir } from 'node:os';
import { join } from 'node:path';
import type { CurrentScript } from '../index.ts';
import { type Json, parseRc, parseYaml, recordOf, textsOf } from './formats.ts';

/** `berry` is Yarn 2 and later. */
export type Kind = 'npm' | 'pnpm' | 'yarn' | 'berry' | 'bun';

/** Each manager's lockfiles, with the one that it prefers first. */
export const LOCKFILES = {
  pnpm: ['pnpm-lock.yaml'],
  yarn: ['yarn.lock'],
  bun: ['bun.lock', 'bun.lockb'],
  npm: ['npm-shrinkwrap.json', 'package-lock.json'],
} as const;

/** Where each manager notes what it has installed. */
const INSTALLED: Record<Kind, string | undefined> = {
  npm: 'node_modules/.package-lock.json',
  pnpm: 'node_modules/.pnpm/lock.yaml',
  yarn: 'node_modules/.yarn-integrity',
  berry: 'node_modules/.yarn-state.yml',
  bun: undefined,
};

type Program = keyof typeof LOCKFILES;
const PROGRAMS = Object.keys(LOCKFILES) as Program[];

/** A workspace's package manager, and its settings. */
export class Manager {
  readonly program: Program;
  readonly kind: Kind;
  /** The version that `packageManager` asks for. */
  readonly version: string | undefined;
  /** The lockfiles that it would read. */
  readonly lockfiles: readonly string[];
  /** The content of `pnpm-workspace.yaml` or `.yarnrc.yml`. */
  readonly config: Json;
  private readonly rc: Record<string, string>;
  private importers: Json | undefined;

  constructor(
    private readonly script: CurrentScript,
    manifest: Json,
  ) {
    const [, named, version] = /^(npm|pnpm|yarn|bun)@([^+]+)/.exec(String(manifest.packageManager)) ?? [];
    this.program =
      (named as Program | undefined) ??
      (script.has('pnpm-workspace.yaml') ? 'pnpm' : undefined) ??
      PROGRAMS.find((each) => LOCKFILES[each].some((name) => script.has(name))) ??
      (script.has('.yarnrc.yml') ? 'yarn' : 'npm');
    this.version = version;
    this.lockfiles = LOCKFILES[this.program];
    this.kind = this.program === 'yarn' && this.isBerry() ? 'berry' : this.program;
    const file = this.kind === 'berry' ? '.yarnrc.yml' : this.kind === 'pnpm' ? 'pnpm-workspace.yaml' : undefined;
    this.config = file ? parseYaml(file, script.read(file)) : {};
    const names = this.kind === 'berry' ? [] : this.kind === 'yarn' ? ['.npmrc', '.yarnrc'] : ['.npmrc'];
    const files = names.flatMap((name) => [join(homedir(), name), name]);
    this.rc = Object.assign({}, ...files.map((name) => parseRc(script.read(name))));
  }

  get isPlugAndPlay(): boolean {
    if (this.kind === 'berry') return (this.setting('node-linker') ?? 'pnp') === 'pnp';
    return this.kind === 'pnpm' && this.setting('node-linker') === 'pnp';
  }

  /** The file in which it notes what it has installed. */
  get installed(): string | undefined {
    return this.kind === 'berry' && this.isPlugAndPlay ? undefined : INSTALLED[this.kind];
  }

  /** Whether `prebuild` and `postbuild` run with `build`. */
  get runsHooks(): boolean {
    if (this.kind === 'pnpm') return this.setting('enable-pre-post-scripts') !== 'false';
    return this.kind !== 'berry' && this.setting('ignore-scripts') !== 'true';
  }

  /** Whether a plain range, such as `^1.0.0`, can mean a package of the workspace. */
  linksRanges(): boolean {
    if (this.kind === 'berry') return this.setting('enable-transparent-workspaces') !== 'false';
    if (this.kind !== 'pnpm') return true;
    const setting = this.setting('link-workspace-packages');
    if (setting !== undefined) return setting !== 'false';
    // It was the default until pnpm 9.
    if (this.version) return Number.parseInt(this.version, 10) < 9;
    return /^lockfileVersion: '?[56]/.test(this.script.read('pnpm-lock.yaml') ?? '');
  }

  /** Whether pnpm's lockfile links this dependency. It keeps a link that a tag or an earlier setting gave. */
  keepsLink(dir: string, name: string, range: string): boolean {
    if (this.kind !== 'pnpm') return false;
    // The rest of the lockfile is far longer, and of no use here.
    const section = /^importers:\r?\n(?:(?: .*)?\r?\n)*/m;
    this.importers ??= recordOf(
      parseYaml('pnpm-lock.yaml', section.exec(this.script.read('pnpm-lock.yaml') ?? '')?.[0]).importers,
    );
    return Object.values(recordOf(this.importers[dir]))
      .map((dependencies) => recordOf(recordOf(dependencies)[name]))
      .some(({ specifier, version }) => specifier === range && String(version).startsWith('link:'));
  }

  /** The range that a `catalog:` stands for. */
  fromCatalog(name: string, catalog: string): string | undefined {
    const { config } = this;
    const ranges = recordOf(config.catalogs)[catalog || 'default'] ?? config.catalog;
    return textsOf(ranges).find(([each]) => each === name)?.[1];
  }

  /** A setting, by its name in an `.npmrc`. */
  setting(name: string): string | undefined {
    const variable = `${this.kind === 'berry' ? 'yarn' : 'npm_config'}_${name.replaceAll('-', '_')}`;
    const configured = this.config[name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())];
    const given = process.env[variable] || process.env[variable.toUpperCase()];
    return given || (typeof configured === 'string' ? configured : this.rc[name]);
  }

  private isBerry(): boolean {
    if (this.version) return !this.version.startsWith('1.');
    return this.script.has('.yarnrc.yml') || /^__metadata:/m.test(this.script.read('yarn.lock') ?? '');
  }
}
