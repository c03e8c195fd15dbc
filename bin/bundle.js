// Makes dist/ from src/, all but the types.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as esbuild from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** Packages that are slow to load. Each group is a file of its own, loaded on first use. */
const CHUNKS = [
  ['execa'],
  ['fast-glob', 'micromatch'],
  ['chokidar'],
  ['tmp'],
  ['p-limit'],
  ['string-width'],
  ['get-tsconfig'],
  ['acorn'],
  ['undici', 'aws4fetch'],
  ['tar-stream'],
  ['ignore'],
  ['js-yaml'],
  ['semver'],
  ['import-meta-resolve'],
];
/** One bundle holds them all, so that there is one copy of every class. */
const ENTRIES = {
  cli: './src/main.ts',
  index: './src/index.ts',
  testing: './src/testing.ts',
  npm: './src/npm/index.ts',
};

const anyOf = (names) => new RegExp(`^(${names.join('|')})$`);
const digest = (text) => createHash('sha256').update(text).digest('hex').slice(0, 16);

async function compile(contents, options) {
  const { outputFiles, metafile } = await esbuild.build({
    stdin: { contents, resolveDir: root },
    absWorkingDir: root,
    bundle: true,
    write: false,
    metafile: true,
    format: 'cjs',
    platform: 'node',
    target: 'node20.19',
    // Lowered to require(): Node's ES module loader is slow to start, and cached code cannot reach it.
    supported: { 'dynamic-import': false },
    // Every byte is read at each start. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    logLevel: 'warning',
    ...options,
  });
  // esbuild leaves other characters in comments and patterns. Pure ASCII is read without being decoded.
  const escaped = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return { text: outputFiles[0].text.replace(/[\u0080-\uffff]/g, escaped), metafile };
}

/** A default export stands for its whole package, as it does when Node imports CommonJS. */
function compileChunk(packages) {
  const contents = `
    const whole = (it) => (it.__esModule && it.default ? Object.assign(it.default, it) : it);
    module.exports = { ${packages.map((name) => `'${name}': whole(require('${name}'))`)} };`;
  return compile(contents);
}

const chunksPlugin = {
  name: 'chunks',
  setup(build) {
    const filter = anyOf(CHUNKS.flat());
    build.onResolve({ filter }, ({ path }) => ({ path, namespace: 'chunk' }));
    build.onResolve({ filter: /^\.\/chunks\//, namespace: 'chunk' }, () => ({ external: true }));
    build.onLoad({ filter, namespace: 'chunk' }, ({ path }) => {
      const [chunk] = CHUNKS.find((packages) => packages.includes(path));
      return { contents: `module.exports = require('./chunks/${chunk}.cjs')['${path}'];` };
    });
  },
};

function compileMain() {
  const entries = Object.entries(ENTRIES).map(([name, file]) => `${name}: () => require('${file}')`);
  return compile(`'use strict'; module.exports = { ${entries} };`, {
    external: ['esbuild', '@lydell/node-pty'],
    define: { __VERSION__: JSON.stringify(version) },
    plugins: [chunksPlugin],
  });
}

/** One of the small programs that may spare a build the load of the main bundle. */
function compileClient(name) {
  const define = { __VERSION__: JSON.stringify(version) };
  return compile(`export * from './src/client/${name}.ts';`, { define, plugins: [chunksPlugin] });
}

/** The ES module that users import: the bundle's own values, by name. */
async function facade(entry) {
  const options = { entryPoints: [ENTRIES[entry]], absWorkingDir: root, format: 'esm', write: false, metafile: true };
  const [{ exports }] = Object.values((await esbuild.build(options)).metafile.outputs);
  return `import { createRequire } from 'node:module';

export const { ${exports.join(', ')} } = createRequire(import.meta.url)('./tsbuild.cjs').${entry}();
`;
}

function licences(results) {
  const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  const notices = [...folders].sort().map((folder) => {
    const read = (file) => readFileSync(join(root, folder, file), 'utf8');
    const { name, version, license } = JSON.parse(read('package.json'));
    const file = readdirSync(join(root, folder)).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? read(file).trim() : ''}\n`;
  });
  return ['These packages are bundled in this folder.\n', ...notices].join(`\n${'-'.repeat(80)}\n`);
}

/** Replaces the file by renaming, since a tsbuild may be starting from dist/ at this moment. */
function write(name, text) {
  const file = join(root, 'dist', name);
  if (existsSync(file) && readFileSync(file, 'utf8') === text) return;
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(`${file}.${process.pid}`, text);
  renameSync(`${file}.${process.pid}`, file);
}

export async function bundle() {
  const programs = [compileMain(), compileClient('client'), compileClient('no-op'), compileClient('stat-thread')];
  const [main, client, noOp, statThread, ...chunks] = await Promise.all([...programs, ...CHUNKS.map(compileChunk)]);
  for (const [index, { text }] of chunks.entries()) write(`chunks/${CHUNKS[index][0]}.cjs`, text);
  // bin/tsbuild.cjs keys its code cache by the first line.
  const id = digest(main.text + client.text + noOp.text);
  write('tsbuild.cjs', `// ${id}\n${main.text.replaceAll('__BUILD_ID__', `'${id}'`)}`);
  write('client.cjs', client.text.replaceAll('__BUILD_ID__', `'${id}'`));
  write('no-op.cjs', noOp.text.replaceAll('__BUILD_ID__', `'${id}'`));
  write('stat-thread.cjs', statThread.text);
  write('server.cjs', "require('./tsbuild.cjs').cli().serve(process.argv[2]);\n");
  write('import.cjs', 'module.exports = (url, options) => import(url, options);\n');
  write('index.js', await facade('index'));
  write('testing.js', await facade('testing'));
  write('npm.js', await facade('npm'));
  write('THIRD-PARTY-LICENSES.txt', licences([main, ...chunks]));
}
