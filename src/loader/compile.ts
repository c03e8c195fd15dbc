import { isBuiltin } from 'node:module';
import { dirname, extname, join, relative, resolve } from 'node:path';
import * as esbuild from 'esbuild';
import { ScriptError } from '../base/errors.ts';
import { withSlashes } from '../fs/file-table.ts';
import { tryRead } from '../fs/operations.ts';
import { COMPUTED_IMPORT_ADVICE, type Compiled } from './compiled.ts';
import type { Dependencies } from './dependencies.ts';
import type { ScriptPlace } from './find.ts';
import { Resolution } from './resolution.ts';
import { firstGarbledLine, readSource } from './source-text.ts';

/** Marks the imports that are left to Node, so that they can be found again in the bundle. */
const EXTERNAL = 'tsbuild-external:';
const IMPORT_STATEMENT = new RegExp(
  `^import (?:([^;"]*?(?:"[^"\\n]*" as [^;"]*?)*) from )?"${EXTERNAL}(\\d+)";$`,
  'gm',
);
const LOADERS: Readonly<Record<string, esbuild.Loader>> = {
  '.ts': 'ts',
  '.mts': 'ts',
  '.cts': 'ts',
  '.tsx': 'tsx',
  '.jsx': 'jsx',
  '.js': 'js',
  '.mjs': 'js',
  '.cjs': 'js',
  '.json': 'json',
  '.txt': 'text',
};

/**
 * Bundles the script with its local imports. The result is a function body and not a module, because
 * Node never frees a module, and `--watch` evaluates the script again and again.
 * `noted` fills up as files are read, so that a watcher knows what to watch even if this fails.
 */
export async function compile({ root, name }: ScriptPlace, noted: Dependencies): Promise<Compiled> {
  const externals: (readonly [specifier: string, importer: string])[] = [];
  const { sources, settings, candidates } = noted;
  const resolution = new Resolution(noted);
  try {
    const { outputFiles, metafile } = await esbuild.build({
      stdin: { contents: `import ${JSON.stringify(`./${name}`)}`, resolveDir: root },
      absWorkingDir: root,
      outfile: join(root, 'script.js'),
      write: false,
      bundle: true,
      metafile: true,
      treeShaking: false,
      ignoreAnnotations: true,
      format: 'esm',
      platform: 'node',
      target: 'node20.19',
      sourcemap: 'external',
      sourcesContent: false,
      logLevel: 'silent',
      define: { 'import.meta': '__meta', __dirname: '__meta.dirname', __filename: '__meta.filename' },
      plugins: [noting(resolution), localSources(root, name, sources), packages(root, externals)],
    });
    const text = (extension: string): string => outputFiles.find((file) => file.path.endsWith(extension))?.text ?? '';
    const code = awaitImports(text('.js'), externals);
    const { indirect, computed } = importsOf(root, metafile);
    const reusable = resolution.complete && !code.includes('__glob(');
    return { code, sourceMap: text('.map'), root, sources, settings, candidates, indirect, computed, reusable };
  } catch (error) {
    throw explain(error, sources);
  } finally {
    await esbuild.stop();
  }
}

const isOwn = (specifier: string): boolean => specifier === 'tsbuild' || specifier === 'tsbuild/testing';

/** Notes what a result depends on before esbuild looks at it, so that a change in between is seen the next time. */
function noting(resolution: Resolution): esbuild.Plugin {
  const setup = (build: esbuild.PluginBuild): void => {
    build.onResolve({ filter: /./ }, ({ path, resolveDir }) => {
      if (!isOwn(path) && !isBuiltin(path)) resolution.noteImport(path, resolveDir);
      return undefined;
    });
    build.onLoad({ filter: /./, namespace: 'file' }, ({ path }) => void resolution.noteFolder(dirname(path)));
  };
  return { name: 'noting', setup };
}

function importsOf(root: string, { inputs }: esbuild.Metafile): Pick<Compiled, 'indirect' | 'computed'> {
  const indirect: string[][] = [];
  const computed: [string, string][] = [];
  for (const importer of Object.keys(inputs).sort()) {
    const folder = dirname(resolve(root, importer));
    for (const { path, original = path, external } of inputs[importer]?.imports ?? []) {
      if (external && /^\..*\*/.test(path)) computed.push([folder, path]);
      else if (!external && Object.hasOwn(inputs, path) && resolve(folder, original) !== resolve(root, path))
        indirect.push([importer, original, path]);
    }
  }
  return { indirect, computed };
}

function localSources(root: string, script: string, sources: Record<string, string>): esbuild.Plugin {
  const load = ({ path }: esbuild.OnLoadArgs): esbuild.OnLoadResult | undefined => {
    const name = withSlashes(relative(root, path));
    const text = readSource(path);
    if (text === undefined) return undefined;
    sources[name] = text;
    const line = firstGarbledLine(path, text);
    if (line !== undefined) {
      const notes = [{ text: 'save the file as UTF-8' }];
      return { errors: [{ text: 'this line is not valid UTF-8', location: { file: name, line }, notes }] };
    }
    const loader = LOADERS[extname(path)] ?? (name === script ? 'ts' : undefined);
    if (loader === undefined) return undefined;
    if (loader === 'json' || loader === 'text') return { contents: text, loader };
    const usesMeta = /import\.meta|__dirname|__filename/.test(text);
    const prefix = usesMeta ? `var __meta = __tsbuild.meta(${JSON.stringify(name)}); ` : '';
    return { contents: prefix + text.replace(/^#!/, '//'), loader };
  };
  return { name: 'local-sources', setup: (build) => build.onLoad({ filter: /./, namespace: 'file' }, load) };
}

function packages(root: string, externals: (readonly [string, string])[]): esbuild.Plugin {
  const setup = (build: esbuild.PluginBuild): void =>
    build.onResolve({ filter: /^[^./]/ }, async ({ path, kind, importer, resolveDir, pluginData }) => {
      if (pluginData === EXTERNAL) return undefined;
      const own = isOwn(path);
      if (!own && !isBuiltin(path)) {
        const found = await build.resolve(path, { kind, importer, resolveDir, pluginData: EXTERNAL });
        if (found.errors.length === 0 && !found.external && belongsToScript(found.path)) return { path: found.path };
      }
      if (kind === 'dynamic-import' && own) return { path, namespace: 'own' };
      if (kind !== 'import-statement') return { path, external: true };
      externals.push([path, withSlashes(relative(root, resolve(root, importer)))]);
      return { path: `${EXTERNAL}${externals.length - 1}`, external: true };
    });
  return {
    name: 'packages',
    setup(build) {
      setup(build);
      build.onLoad({ filter: /./, namespace: 'own' }, ({ path }) => ({
        contents: `module.exports = require(${JSON.stringify(path)})`,
      }));
    },
  };
}

/** Aliases and workspaces are local code. So is a package of build rules, which must get the running tsbuild. */
function belongsToScript(path: string): boolean {
  const folder = /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+/s.exec(withSlashes(dirname(path)))?.[0];
  if (folder === undefined || /\.(?:[cm]?ts|json)$/.test(path)) return true;
  const manifest = JSON.parse(tryRead(`${folder}/package.json`)?.toString() ?? '{}');
  return 'tsbuild' in { ...manifest.dependencies, ...manifest.peerDependencies };
}

/** Replaces the import statements, and keeps every line where it is. */
function awaitImports(bundle: string, externals: readonly (readonly [string, string])[]): string {
  const byClause = new Map<string, string>();
  const code = bundle.replace(IMPORT_STATEMENT, (statement, clause = '', index) => {
    const awaited = awaitedImport(clause, externals[index] ?? ['', '']);
    byClause.set(clause, awaited);
    return awaited + statement.replace(/[^\n]/g, '');
  });
  // For `export * from`, esbuild uses the import above its statement, since real imports are hoisted.
  return code.replace(/^__reExport\d*\(\S+, (\S+)\);$/gm, (use, name) => (byClause.get(`* as ${name}`) ?? '') + use);
}

/** `import a, { b as c } from 'x'` becomes `var { default: a, b: c } = await …`. */
function awaitedImport(clause: string, [specifier, importer]: readonly [string, string]): string {
  const [, fallback, namespace, named = ''] = /^([^\s,{*]+)?,?\s*(?:\* as (\S+)|\{(.*)\})?$/s.exec(clause) ?? [];
  const pairs = named
    .split(',')
    .map((item) => item.trim().split(' as '))
    .filter(([imported]) => imported)
    .map(([imported = '', local = imported]) => [imported.replace(/^"|"$/g, ''), local] as const);
  if (fallback) pairs.push(['default', fallback]);
  const names = pairs.map(([imported]) => imported);
  const call = `await __tsbuild.load(${[specifier, importer, names].map((each) => JSON.stringify(each)).join(', ')})`;
  const pattern = `{ ${pairs.map(([imported, local]) => `${JSON.stringify(imported)}: ${local}`).join(', ')} }`;
  return namespace ? `var ${namespace} = ${call}, ${pattern} = ${namespace};` : `var ${pattern} = ${call};`;
}

function explain(error: unknown, sources: Record<string, string>): unknown {
  const [first] = (error as Partial<esbuild.BuildFailure>).errors ?? [];
  if (!first) return error;
  const { location, notes, text } = first;
  const shown = location?.lineText?.replace(/^var __meta = .*?\); /, '').trim();
  // Such an import takes in every file under its folder, whatever it holds.
  const openEnded = Object.values(sources).some((source) => /\bimport\(`\.[^`]*\}`\)/.test(source));
  return new ScriptError(`the build script does not compile: ${text}`, {
    location: location ? `${location.file}:${location.line}` : undefined,
    hints: [
      shown ? shown.slice(0, 200) : undefined,
      ...notes.filter((note) => !note.location).map((note) => note.text),
      openEnded ? COMPUTED_IMPORT_ADVICE : undefined,
    ],
    cause: error,
  });
}
