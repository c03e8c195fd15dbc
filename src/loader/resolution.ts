import { isObject } from '../base/check.ts';
import { dirname, isAbsolute, join, resolve } from '../os/paths.ts';
import { candidateAt, type Dependencies, settingAt } from './dependencies.ts';

type Json = Readonly<Record<string, unknown>>;

/** What esbuild appends to a path that names no file. */
const EXTENSIONS = ['.tsx', '.ts', '.jsx', '.js', '.css', '.json'];
/** What it tries in place of a JavaScript extension, as TypeScript does. */
const REWRITES = [
  [/\.jsx?$/, '.ts'],
  [/\.jsx?$/, '.tsx'],
  [/\.mjs$/, '.mts'],
  [/\.cjs$/, '.cts'],
] as const;

/** What a tsconfig and those that it extends say about bare imports. */
interface Aliases {
  readonly baseUrl?: string;
  readonly paths?: { readonly map: unknown; readonly folder: string };
}

/**
 * Records every path and setting that affects how an import resolves, since esbuild reports only the result.
 * It need not know which candidate wins, because a needless candidate costs one more compilation at worst.
 */
export class Resolution {
  /** False once a setting could not be understood, so that what it names is unknown. */
  complete = true;
  private readonly aliases = new Map<string, Aliases>();

  constructor(private readonly noted: Dependencies) {}

  /** Notes the settings that apply to the sources in a folder. */
  noteFolder(folder: string): void {
    this.nearest(folder, ['package.json']);
    this.aliasesIn(folder);
  }

  /** Notes an import by a source in `folder`. */
  noteImport(specifier: string, folder: string): void {
    if (isPath(specifier)) {
      this.notePath(resolve(folder, specifier));
      return;
    }
    const { baseUrl, paths } = this.aliasesIn(folder);
    if (baseUrl !== undefined) this.notePath(resolve(baseUrl, specifier));
    if (paths) {
      for (const target of targetsOf(paths.map, specifier))
        this.notePath(resolve(baseUrl ?? paths.folder, target.replace('${configDir}', this.configFolder(folder))));
    }
    for (const path of this.inPackages(specifier, folder, ['main', 'module'])) this.notePath(path);
  }

  private notePath(path: string, followMain = true): void {
    const found = this.candidate(path);
    // `./a?raw` and `./a#b` may name `./a`, so that is recorded even if the path exists.
    const plain = path.replace(/(?<=[^/\\])[?#][^/\\]*$/, '');
    if (plain !== path) this.notePath(plain);
    if (found !== null && !found.endsWith('/')) return;
    for (const extension of EXTENSIONS) {
      // The first extension that exists wins, except in packages, where esbuild has another order.
      if (this.candidate(path + extension)?.endsWith('/') === false && !path.includes('node_modules')) return;
    }
    for (const [from, to] of REWRITES) if (from.test(path)) this.candidate(path.replace(from, to));
    if (found === null) return;
    for (const extension of EXTENSIONS) this.candidate(join(path, `index${extension}`));
    const { main, module } = this.json(join(path, 'package.json'));
    for (const entry of followMain ? textsIn([main, module]) : []) this.notePath(resolve(path, entry), false);
  }

  /** The paths that a bare specifier can stand for. `fields` name a package's main file. */
  private inPackages(specifier: string, folder: string, fields: readonly string[]): string[] {
    const manifest = this.nearest(folder, ['package.json']);
    const own = manifest === undefined ? {} : this.json(manifest);
    const home = dirname(manifest ?? folder);
    if (specifier.startsWith('#')) {
      return targetsOf(own.imports, specifier).flatMap((target) => {
        if (isPath(target)) return resolve(home, target);
        return target.startsWith('#') ? [] : this.inPackages(target, home, fields);
      });
    }
    const [name = specifier] = /^(?:@[^/]+\/)?[^/]+/.exec(specifier) ?? [];
    const subpath = `.${specifier.slice(name.length)}`;
    const paths = own.name === name ? exported(own, subpath).map((target) => resolve(home, target)) : [];
    for (const above of foldersUpFrom(folder)) {
      const installed = join(above, 'node_modules', name);
      if (this.candidate(installed) === null) continue;
      const json = this.json(join(installed, 'package.json'));
      const mains = subpath === '.' ? textsIn(fields.map((field) => json[field])) : [];
      const targets = json.exports === undefined ? [subpath, ...mains] : exported(json, subpath);
      paths.push(...targets.map((target) => resolve(installed, target)));
    }
    return paths;
  }

  private configFolder(folder: string): string {
    return dirname(this.nearest(folder, ['tsconfig.json', 'jsconfig.json']) ?? folder);
  }

  private aliasesIn(folder: string): Aliases {
    const config = this.nearest(folder, ['tsconfig.json', 'jsconfig.json']);
    if (config === undefined) return {};
    const aliases = this.aliases.get(config) ?? this.readConfig(config, dirname(config), []);
    this.aliases.set(config, aliases);
    return aliases;
  }

  private readConfig(path: string, top: string, extending: readonly string[]): Aliases {
    if (extending.includes(path)) return {};
    const json = this.json(path);
    const folder = dirname(path);
    const aliases: Aliases = {};
    for (const name of textsIn(json.extends)) {
      const bases = isPath(name) ? [resolve(folder, name)] : this.inPackages(name, folder, ['tsconfig']);
      const tried = bases.flatMap((base) => [base, `${base}.json`, join(base, 'tsconfig.json')]);
      const files = new Set(tried.map((each) => this.candidate(each)).filter((each) => each?.endsWith('/') === false));
      if (files.size > 1) this.complete = false;
      for (const file of files) Object.assign(aliases, this.readConfig(file as string, top, [...extending, path]));
    }
    const { baseUrl, paths } = isObject(json.compilerOptions) ? json.compilerOptions : ({} as Json);
    return {
      ...aliases,
      ...(typeof baseUrl === 'string' && { baseUrl: resolve(folder, baseUrl.replace('${configDir}', top)) }),
      ...(paths !== undefined && { paths: { map: paths, folder } }),
    };
  }

  private nearest(folder: string, names: readonly string[]): string | undefined {
    const paths = foldersUpFrom(folder).flatMap((above) => names.map((name) => join(above, name)));
    return paths.find((path) => this.setting(path) !== null);
  }

  private json(path: string): Json {
    try {
      const parsed: unknown = JSON.parse(withoutComments(this.setting(path) ?? '').trim() || '{}');
      return isObject(parsed) ? parsed : {};
    } catch {
      this.complete = false;
      return {};
    }
  }

  private setting(path: string): string | null {
    const { settings } = this.noted;
    if (!(path in settings)) settings[path] = settingAt(path);
    return settings[path] ?? null;
  }

  private candidate(path: string): string | null {
    const { candidates } = this.noted;
    if (!(path in candidates)) candidates[path] = candidateAt(path);
    return candidates[path] ?? null;
  }
}

const isPath = (specifier: string): boolean => /^\.\.?(?:[/\\]|$)/.test(specifier) || isAbsolute(specifier);

function foldersUpFrom(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...foldersUpFrom(dirname(folder))];
}

/** Every string in a value, under whatever conditions it is nested. */
function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

/** What a map such as `paths`, `imports` or `exports` gives for a request, with each `*` filled in. */
function targetsOf(map: unknown, request: string): string[] {
  return Object.entries(isObject(map) ? map : {}).flatMap(([key, value]) => {
    const [start = '', end] = key.split('*');
    if (end === undefined) return key === request ? textsIn(value) : [];
    if (!request.startsWith(start) || !request.endsWith(end)) return [];
    const middle = request.slice(start.length, request.length - end.length);
    return textsIn(value).map((target) => target.split('*').join(middle));
  });
}

function exported({ exports }: Json, subpath: string): string[] {
  const bySubpath = isObject(exports) && Object.keys(exports).some((key) => key.startsWith('.'));
  return targetsOf(bySubpath ? exports : { '.': exports }, subpath);
}

/** A tsconfig may have comments and trailing commas. */
function withoutComments(text: string): string {
  const keepStrings = (found: string): string => (found.startsWith('"') ? found : '');
  return text
    .replace(/"(?:[^"\\]|\\.)*"|\/\/.*|\/\*[\s\S]*?\*\//g, keepStrings)
    .replace(/"(?:[^"\\]|\\.)*"|,(?=\s*[\]}])/g, keepStrings);
}
