import Module from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ScriptError } from '../base/errors.ts';
import { registerCompiledScript } from '../base/site.ts';
import { didYouMean } from '../base/suggest.ts';
import { errorCode } from '../base/system-errors.ts';
import type { Compiled } from './compiled.ts';
import type { ScriptPlace } from './find.ts';

/** The exports of the running tsbuild, by the specifier that a script imports them with. */
export type OwnModules = Readonly<Record<'tsbuild' | 'tsbuild/testing', object>>;

/** Compiles as CommonJS at `filename`, so that `import()` in the code resolves from there. */
function evaluateAt(filename: string, expression: string): unknown {
  return compileAt(filename, `module.exports = ${expression}`);
}

function compileAt(filename: string, code: string, format?: 'module'): unknown {
  const module = new Module(filename) as Module & { _compile(code: string, filename: string, format?: string): void };
  module._compile(code, filename, format);
  return module.exports;
}

/** Runs a compiled script. */
export async function evaluate({ root, name }: ScriptPlace, compiled: Compiled, modules: OwnModules): Promise<void> {
  const own = (specifier: string) => new Map(Object.entries(modules)).get(specifier);
  const filename = join(root, `${name}.compiled`);
  const { sourceMap } = compiled;
  let map: Module.SourceMap | undefined;
  registerCompiledScript(filename, (line, column) => {
    map ??= new Module.SourceMap(JSON.parse(sourceMap));
    // The code starts on the second line of what is evaluated.
    const entry = map.findEntry(line - 2, column - 1);
    if (!('originalSource' in entry)) return undefined;
    return { file: resolve(root, decodeURIComponent(entry.originalSource)), line: entry.originalLine + 1 };
  });

  const runtime = {
    meta(source: string): object {
      const file = resolve(root, source);
      const url = pathToFileURL(file).href;
      // Only a real ES module has Node's own resolver, so one is made up beside the file.
      const resolveFrom = (specifier: string): string =>
        (
          compileAt(`${file}.resolve.mjs`, 'export const meta = import.meta', 'module') as { meta: ImportMeta }
        ).meta.resolve(specifier);
      return { url, filename: file, dirname: dirname(file), resolve: resolveFrom };
    },
    async load(specifier: string, importer: string, names: readonly string[]): Promise<object> {
      const loaded = own(specifier) ?? builtin(specifier) ?? (await importFrom(resolve(root, importer), specifier));
      const missing = names.find((each) => !(each in loaded));
      if (missing === undefined) return loaded;
      const known = Object.keys(loaded);
      throw new ScriptError(`'${specifier}' has no export "${missing}"`, {
        hints: [didYouMean(missing, known) ?? (own(specifier) && `it exports ${known.join(', ')}`)],
      });
    },
  };
  const require = (specifier: string): unknown => own(specifier) ?? Module.createRequire(filename)(specifier);
  const header = "async function (__tsbuild, require, module, exports) { 'use strict';";
  const body = evaluateAt(filename, `${header}\n${compiled.code}\n}`) as (...args: unknown[]) => Promise<void>;
  await body(runtime, require);
}

/** Node's own modules, without the cost of starting its ES module loader or of touching their lazy parts. */
function builtin(specifier: string): object | undefined {
  const module = process.getBuiltinModule(specifier);
  if (!module) return undefined;
  return Object.defineProperties({ default: module }, Object.getOwnPropertyDescriptors(module));
}

async function importFrom(importer: string, specifier: string): Promise<object> {
  const load = evaluateAt(importer, '(specifier) => import(specifier)') as (specifier: string) => Promise<object>;
  try {
    return await load(specifier);
  } catch (error) {
    if (errorCode(error) !== 'ERR_MODULE_NOT_FOUND' || !String(error).includes(`'${specifier}'`)) throw error;
    throw new ScriptError(`cannot find the package '${specifier}'`, { hints: ['install it first'], cause: error });
  }
}
