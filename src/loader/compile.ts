import { isBuiltin } from 'node:module';
import * as esbuild from 'esbuild';
import { ScriptError } from '../base/errors.ts';
import { tryRead } from '../fs/operations.ts';
import { dirname, extname, isAbsolute, join, relative, resolve, withSlashes } from '../os/paths.ts';
import { COMPUTED_IMPORT_ADVICE, type Compiled } from './compiled.ts';
import type { Dependencies } from './dependencies.ts';
import type { ScriptPlace } from './find.ts';
import { externalPath, toFunctionBody } from './function-body.ts';
import { Resolution } from './resolution.ts';
import { firstGarbledLine, readSource } from './source-text.ts';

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
      plugins: [trackDependencies(resolution), localSources(root, name, sources), packages(root)],
    });
    const text = (extension: string): string => outputFiles.find((file) => file.path.endsWith(extension))?.text ?? '';
    const code = toFunctionBody(text('.js'));
    const { indirect, computed } = importsOf(root, metafile);
    const reusable = resolution.complete && computed.length === 0;
    return { code, sourceMap: text('.map'), root, sources, settings, candidates, indirect, computed, reusable };
  } catch (error) {
    throw explain(error, sources);
  } finally {
    await esbuild.stop();
  }
}

const isOwn = (specifier: string): boolean => /^tsbuild(?:\/testing|\/npm)?$/.test(specifier);

/** Notes what a result depends on before esbuild looks at it, so that a change in between is seen the next time. */
function trackDependencies(resolution: Resolution): esbuild.Plugin {
  const setup = (build: esbuild.PluginBuild): void => {
    build.onResolve({ filter: /./ }, ({ path, resolveDir }) => {
      if (!isOwn(path) && !isBuiltin(path)) resolution.noteImport(path, withSlashes(resolveDir));
      return undefined;
    });
    build.onLoad({ filter: /./, namespace: 'file' }, ({ path }) => void resolution.noteFolder(dirname(path)));
  };
  return { name: 'track-dependencies', setup };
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
    const name = relative(root, path);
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

/** Leaves packages and Node's modules out of the bundle. */
function packages(root: string): esbuild.Plugin {
  const setup = (build: esbuild.PluginBuild): void =>
    build.onResolve({ filter: /^[^./]/ }, async ({ path, kind, importer, resolveDir, pluginData }) => {
      if (pluginData === 'nested' || isAbsolute(path)) return undefined;
      if (!isOwn(path) && !isBuiltin(path)) {
        const found = await build.resolve(path, { kind, importer, resolveDir, pluginData: 'nested' });
        if (found.errors.length === 0 && !found.external && belongsToScript(found.path)) return { path: found.path };
      }
      if (kind !== 'import-statement') return { path, external: true };
      return { path: externalPath(path, relative(root, resolve(root, importer))), external: true };
    });
  return { name: 'packages', setup };
}

/** Aliases and workspaces are local code. So is a package of build rules, which must get the running tsbuild. */
function belongsToScript(path: string): boolean {
  const folder = /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+/s.exec(dirname(path))?.[0];
  if (folder === undefined || /\.(?:[cm]?ts|json)$/.test(path)) return true;
  const manifest = JSON.parse(tryRead(`${folder}/package.json`)?.toString() ?? '{}');
  return 'tsbuild' in { ...manifest.dependencies, ...manifest.peerDependencies };
}

function explain(error: unknown, sources: Record<string, string>): unknown {
  const [first] = (error as Partial<esbuild.BuildFailure>).errors ?? [];
  if (!first) return error;
  const { location, notes, text } = first;
  // The line comes from the source, because what esbuild saw of it may have a prefix.
  const shown =
    location?.lineText && (sources[location.file]?.split('\n')[location.line - 1] ?? location.lineText).trim();
  // An import whose path ends in a variable bundles every file under its folder, even those that are not code.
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
