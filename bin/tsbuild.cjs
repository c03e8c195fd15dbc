#!/usr/bin/env node
// Asks the server and the last build's snapshot, and else starts the main bundle. That is run from cached code, since
// compiling it would be most of a small build.
const fs = require('node:fs');
const Module = require('node:module');
const path = require('node:path');

const BUNDLE = path.join(__dirname, '../dist/tsbuild.cjs');
const MAX_CACHE_FILES = 40;

/** Undefined if the folder is another user's, as under sudo: we must neither run their code nor leave files there. */
function cacheFolder() {
  const { HOME, LOCALAPPDATA, XDG_CACHE_HOME = '' } = process.env;
  const usual = process.platform === 'win32' ? LOCALAPPDATA : HOME && path.resolve(HOME, '.cache');
  const caches = path.isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : usual;
  if (!caches) return undefined;
  const folder = path.join(caches, 'tsbuild');
  let nearest = folder;
  while (!fs.existsSync(nearest) && nearest !== path.dirname(nearest)) nearest = path.dirname(nearest);
  return !process.geteuid || fs.statSync(nearest).uid === process.geteuid() ? folder : undefined;
}

/** Loads the bundle on Node 20, which has no compile cache. A cache file is a CRC-32 and then V8's data. */
function requireCached(folder) {
  const { crc32 } = require('node:zlib');
  const source = fs.readFileSync(BUNDLE, 'latin1');
  // V8 caches only the functions that ran, so each set of long flags gets a file. The first line is the bundle's digest.
  const flags = process.argv.filter((argument) => /^--[a-z-]+$/.test(argument));
  const key = crc32([source.slice(0, source.indexOf('\n')), process.version, process.arch, BUNDLE, flags].join());
  const file = path.join(folder, `tsbuild-${key.toString(16)}.v8`);
  const bytes = attempt(() => fs.readFileSync(file));
  // V8 crashes on damaged data.
  const intact = bytes?.length > 4 && bytes.readUInt32LE() === crc32(bytes.subarray(4), key);
  const script = new (require('node:vm').Script)(`(function (module, require, __filename) {${source}\n})`, {
    filename: BUNDLE,
    cachedData: intact ? bytes.subarray(4) : undefined,
  });
  const save = () => {
    const data = Buffer.concat([Buffer.alloc(4), script.createCachedData()]);
    data.writeUInt32LE(crc32(data.subarray(4), key));
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    fs.writeFileSync(`${file}.${process.pid}`, data);
    fs.renameSync(`${file}.${process.pid}`, file);
    removeOldest(folder);
  };
  // Status 2 means a wrong call or script, which stops before most of the code has run.
  if (!intact || script.cachedDataRejected) process.on('exit', (status) => status === 2 || attempt(save));
  // With this entry, a package that imports 'tsbuild' gets the running copy.
  require.cache[BUNDLE] = { id: BUNDLE, filename: BUNDLE, loaded: true, exports: {} };
  script.runInThisContext()(require.cache[BUNDLE], Module.createRequire(BUNDLE), BUNDLE);
  return require.cache[BUNDLE].exports;
}

function removeOldest(folder) {
  const names = fs.readdirSync(folder).filter((name) => /-[0-9a-f]+\.v8(\.\d+)?$/.test(name));
  const files = names.map((name) => path.join(folder, name)).map((file) => [file, fs.statSync(file).mtimeMs]);
  for (const [file] of files.sort((a, b) => b[1] - a[1]).slice(MAX_CACHE_FILES)) fs.unlinkSync(file);
}

/** Ignores a failure, since a cache that cannot be used only costs time. */
function attempt(action) {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function build(checked) {
  const folder = attempt(cacheFolder);
  if (folder) Module.enableCompileCache?.(path.join(folder, 'code'));
  const bundle = folder && !Module.enableCompileCache ? requireCached(folder) : require(BUNDLE);
  bundle.cli().main(process.argv.slice(2), checked);
}

/** Whether the user has any server. The folder is `socketFolder` of src/protocol/address.ts. */
function mayHaveServer() {
  const { XDG_RUNTIME_DIR, TMPDIR } = process.env;
  const parent = [XDG_RUNTIME_DIR, TMPDIR].find((each) => each?.[0] === '/' && Buffer.byteLength(each) <= 56) ?? '/tmp';
  return process.geteuid !== undefined && fs.existsSync(`${parent}/tsbuild-${process.geteuid()}.s`);
}

// As `engines` in package.json. Node 21 and the first releases of 22 lack `process.getBuiltinModule`.
const [major, minor] = process.versions.node.split('.').map(Number);
if (process.versions.bun) {
  // Under Bun, a command's output does not arrive while it runs.
  console.error(
    'error: tsbuild needs Node, and does not work under Bun\n  start it with npx, or with bunx but no --bun',
  );
  process.exitCode = 2;
} else if (major > 22 || (major === 22 && minor >= 3) || (major === 20 && minor >= 19)) {
  const withoutServer = () => require('../dist/no-op.cjs').finishOrBuild(process.argv.slice(2), build);
  if (mayHaveServer()) require('../dist/client.cjs').ask(process.argv.slice(2), withoutServer);
  else withoutServer();
} else {
  console.error(`error: tsbuild needs Node 20.19 or a later 20, or Node 22.3 or later, and this is ${process.version}`);
  process.exitCode = 2;
}
