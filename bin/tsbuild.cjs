#!/usr/bin/env node
// Starts the bundle from V8's code cache, since compiling it would be most of a build with nothing to do.
//
// A cache file is one line of JSON and then V8's data, twice. V8 trusts its data blindly and crashes on damage,
// and comparing two copies is much quicker than loading a hash function.
const fs = require('node:fs');
const { Module, createRequire } = require('node:module');
const path = require('node:path');
const { Script } = require('node:vm');

const MOST_FILES = 40;
const MOST_KINDS = 16;
const { HOME, LOCALAPPDATA, XDG_CACHE_HOME } = process.env;
const home = HOME ?? LOCALAPPDATA;
const caches = XDG_CACHE_HOME && path.isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : home && path.join(home, '.cache');
const folder = caches && path.join(caches, 'tsbuild');
const loaded = [];
const required = new Set();

// Under sudo, the cache may be another user's: neither run their code nor leave files that they cannot remove.
const isOwn = (stats) => !process.geteuid || stats.uid === process.geteuid();

function readCache(file, key) {
  try {
    if (!isOwn(fs.statSync(file))) return undefined;
    const bytes = fs.readFileSync(file);
    const start = bytes.indexOf('\n') + 1;
    const middle = start + (bytes.length - start) / 2;
    const header = JSON.parse(bytes.toString('utf8', 0, start));
    const data = bytes.subarray(start, middle);
    return header.key === key && data.equals(bytes.subarray(middle)) ? { kinds: [...header.kinds], data } : undefined;
  } catch {
    return undefined;
  }
}

function load(filename) {
  if (require.cache[filename]) return require.cache[filename].exports;
  const source = fs.readFileSync(filename, 'latin1');
  // The first line holds a digest of the rest. V8's data holds the path, for stack traces.
  const key = `${source.slice(0, source.indexOf('\n'))} ${process.version} ${process.arch} ${filename}`;
  let hash = 0;
  for (let i = 0; i < key.length; i++) hash = (Math.imul(hash, 31) + key.charCodeAt(i)) >>> 0;
  const file = folder && path.join(folder, `${path.basename(filename, '.cjs')}-${hash.toString(16)}.v8`);
  const cache = file && readCache(file, key);
  const script = new Script(`(function (module, exports, require, __filename, __dirname) {${source}\n})`, {
    filename,
    cachedData: cache?.data,
  });
  if (file) loaded.push({ script, file, key, kinds: cache && !script.cachedDataRejected ? cache.kinds : [] });

  const directory = path.dirname(filename);
  const requireHere = (id) => {
    required.add(id);
    if (id.startsWith('./chunks/')) return load(path.join(directory, id));
    return process.getBuiltinModule(id) ?? createRequire(filename)(id);
  };
  requireHere.resolve = (id, options) => createRequire(filename).resolve(id, options);
  // Registered with Node, so that a package that imports 'tsbuild' gets this very instance.
  const module = Object.assign(new Module(filename), { filename, loaded: true });
  require.cache[filename] = module;
  script.runInThisContext()(module, module.exports, requireHere, filename, directory);
  return module.exports;
}

/** V8 compiles a function when it is first called, so each new kind of run has more to add to the cache. */
function saveCaches() {
  const flags = process.argv.filter((argument) => /^--[a-z-]+$/.test(argument));
  const kind = [...required, ...flags].sort().join(' ');
  const unsaved = loaded.filter(({ kinds }) => kinds.length < MOST_KINDS && !kinds.includes(kind));
  if (unsaved.length === 0) return;
  try {
    let nearest = folder;
    while (!fs.existsSync(nearest) && nearest !== path.dirname(nearest)) nearest = path.dirname(nearest);
    if (!isOwn(fs.statSync(nearest))) return;
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (const { script, file, key, kinds } of unsaved) {
      const header = Buffer.from(`${JSON.stringify({ key, kinds: [...kinds, kind] })}\n`);
      const data = script.createCachedData();
      fs.writeFileSync(`${file}.${process.pid}`, Buffer.concat([header, data, data]));
      fs.renameSync(`${file}.${process.pid}`, file);
    }
    prune();
  } catch {
    // Only speed is lost.
  }
}

function prune() {
  const names = fs.readdirSync(folder).filter((name) => /-[0-9a-f]+\.v8(\.\d+)?$/.test(name));
  const files = names.map((name) => path.join(folder, name)).map((file) => [file, fs.statSync(file).mtimeMs]);
  for (const [file] of files.sort((a, b) => b[1] - a[1]).slice(MOST_FILES)) fs.unlinkSync(file);
}

if (process.getBuiltinModule) {
  process.on('exit', saveCaches);
  const { main } = load(path.join(__dirname, '../dist/tsbuild.cjs')).cli();
  Promise.resolve(main(process.argv.slice(2))).then((status) => {
    if (typeof status === 'number') process.exitCode = status;
  });
} else {
  console.error(`error: tsbuild needs Node 20.19 or later, and this is ${process.version}`);
  process.exitCode = 2;
}
