import { createRequire, SourceMap } from 'node:module';
import { pathToFileURL } from 'node:url';
import { compileFunction, constants } from 'node:vm';
import { ScriptError } from '../base/errors.ts';
import { registerCompiledScript } from '../base/site.ts';
import { didYouMean } from '../base/suggest.ts';
import { errorCode } from '../base/system-errors.ts';
import { dirname, join, resolve, toNative } from '../os/paths.ts';
import type { Compiled } from './compiled.ts';
import type { ScriptPlace } from './find.ts';
import { globalsOf, watchedFunction } from './impure.ts';
import type { ObservedModules } from './observed-modules.ts';

/** The exports of the running tsbuild, by the specifier that a script imports them with. */
export type OwnModules = Readonly<Record<'tsbuild' | 'tsbuild/testing', object>>;

/** Runs a compiled script. */
export async function evaluate(
  { root, name }: ScriptPlace,
  compiled: Compiled,
  modules: OwnModules,
  observed: ObservedModules,
): Promise<void> {
  const { observer } = observed;
  const builders = ['build', 'execute'].flatMap((name) => {
    const original = Reflect.get(modules.tsbuild, name);
    return original ? [[name, watchedFunction(original, name, observer)]] : [];
  });
  const given = new Map(
    Object.entries({ ...modules, tsbuild: { ...modules.tsbuild, ...Object.fromEntries(builders) } }),
  );
  // 'tsbuild/npm' is built on the others, so it is taken from the bundle's entries, and only if a script asks for it.
  const own = {
    get: (specifier: string): object | undefined =>
      specifier === 'tsbuild/npm' ? createRequire(__filename)(__filename).npm() : given.get(specifier),
  };
  const filename = join(root, `${name}.compiled`);
  const { sourceMap } = compiled;
  let map: SourceMap | undefined;
  registerCompiledScript(filename, (line, column) => {
    map ??= new SourceMap(JSON.parse(sourceMap));
    // The code starts on the second line of what is evaluated.
    const entry = map.findEntry(line - 2, column - 1);
    if (!('originalSource' in entry)) return undefined;
    return { file: resolve(root, decodeURIComponent(entry.originalSource)), line: entry.originalLine + 1 };
  });

  const helpers = {
    /** Replaces `import.meta`. */
    meta(source: string): object {
      const file = resolve(root, source);
      const url = pathToFileURL(file).href;
      const resolver = watchedFunction((path: string) => resolveImport(path, file), 'import.meta.resolve', observer);
      return { url, filename: toNative(file), dirname: toNative(dirname(file)), resolve: resolver };
    },
    /** Replaces `import()`. */
    import: async (specifier: string, options?: object) =>
      own.get(specifier) ?? observed.namespace(specifier) ?? importFrom(filename, String(specifier), options),
    /** Replaces an import statement. */
    async load(specifier: string, importer: string, names: readonly string[]): Promise<object> {
      const loaded =
        own.get(specifier) ??
        observed.namespace(specifier) ??
        builtin(specifier) ??
        (await importPackage(resolve(root, importer), specifier));
      const missing = names.find((each) => !(each in loaded));
      if (missing === undefined) return loaded;
      const known = Object.keys(loaded);
      throw new ScriptError(`'${specifier}' has no export "${missing}"`, {
        hints: [didYouMean(missing, known) ?? (own.get(specifier) && `it exports ${known.join(', ')}`)],
      });
    },
  };
  const require = (specifier: string): unknown =>
    own.get(specifier) ?? observed.get(specifier) ?? createRequire(filename)(specifier);
  const { pure, watched } = globalsOf(compiled.code, observer);
  const code = `'use strict'; return (async () => {\n${compiled.code}\n})();`;
  // Only an `import()` inside `eval` reaches this loader, which prints a warning when it is used.
  const options = {
    filename,
    contextExtensions: [watched],
    importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
  };
  const scope = { ...pure, __tsbuild: helpers, require, module: undefined, exports: undefined, ...observed.globals() };
  await compileFunction(code, Object.keys(scope), options).apply(undefined, Object.values(scope));
}

/** Gets one of Node's modules without starting the ES module loader or calling the module's lazy getters. */
function builtin(specifier: string): object | undefined {
  const module = process.getBuiltinModule(specifier);
  return module && Object.defineProperties({ default: module }, Object.getOwnPropertyDescriptors(module));
}

/** The URL that an import in the file `importer` leads to. Node's own resolver takes no importer without a flag. */
function resolveImport(specifier: string, importer: string): string {
  const resolver: typeof import('import-meta-resolve') = require('import-meta-resolve');
  try {
    return resolver.resolve(specifier, pathToFileURL(importer).href);
  } catch (error) {
    try {
      // A package manager that keeps no node_modules makes its packages known to `require`.
      return pathToFileURL(createRequire(importer).resolve(specifier)).href;
    } catch {
      throw error;
    }
  }
}

/** Imports through `dist/import.cjs`, because `import()` works without a warning only in a file that Node loaded. */
function importFrom(importer: string, specifier: string, options?: object): Promise<object> {
  return createRequire(__filename)('./import.cjs')(resolveImport(specifier, importer), options);
}

async function importPackage(importer: string, specifier: string): Promise<object> {
  try {
    return await importFrom(importer, specifier);
  } catch (error) {
    if (errorCode(error) !== 'ERR_MODULE_NOT_FOUND' || !String(error).includes(`'${specifier}'`)) throw error;
    throw new ScriptError(`cannot find the package '${specifier}'`, { hints: ['install it first'], cause: error });
  }
}
