import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { BIN, CACHE } from '../support/paths.ts';

/** Holds every tree of one run of the benchmark. */
export const WORK = realpathSync(mkdtempSync(join(tmpdir(), 'tsbuild-bench-')));
// nginx's workers are another user.
chmodSync(WORK, 0o755);
process.on('exit', () => execFileSync('rm', ['-rf', WORK]));

const { NODE_EXTRA_CA_CERTS, NODE_OPTIONS, MAKEFLAGS, CI, ...inherited } = process.env;
/** What `npm run` adds is left out, as it would be in a shell. */
export const ENV = {
  ...Object.fromEntries(Object.entries(inherited).filter(([name]) => !name.startsWith('npm_'))),
  PATH: inherited.PATH?.replace(/[^:]*(node_modules\/\.bin|node-gyp-bin):/g, ''),
  XDG_CACHE_HOME: join(WORK, 'code-cache'),
  WIREIT_PARALLEL: '2',
  WIREIT_CACHE: 'none',
  TURBO_TELEMETRY_DISABLED: '1',
  TURBO_NO_UPDATE_NOTIFIER: '1',
};

export const TSBUILD = [process.execPath, BIN, '-j2'];
/** With its own folder for sockets, so that plain calls find none. A server leaves when its root is removed. */
export const TSBUILD_SERVER = ['env', `XDG_RUNTIME_DIR=${WORK}`, ...TSBUILD, '--server'];

/** `--smoke` shrinks every case, to try the benchmark itself. */
export const SMOKE = process.argv.includes('--smoke');

export function progress(text: string): void {
  console.error(`[${Math.round(process.uptime())} s] ${text}`);
}

/** Writes files into a folder of the workspace, and returns its path. */
export function writeTree(name: string, files: Iterable<readonly [string, string]>): string {
  const root = join(WORK, name);
  let made: string | undefined;
  for (const [path, text] of files) {
    const file = join(root, path);
    if (dirname(file) !== made) mkdirSync(dirname(file), { recursive: true });
    made = dirname(file);
    writeFileSync(file, text);
  }
  return root;
}

/** Removes paths under a root, and lets the disk settle so that the next tool does not pay for it. */
export function clean(root: string, ...paths: string[]): void {
  for (const path of paths) rmSync(join(root, path), { recursive: true, force: true });
  if (!SMOKE) execFileSync('sync', process.platform === 'linux' ? ['-f', root] : []);
}

/** The `node_modules` that holds a package, which is installed on first use. */
export function installed(name: string, version: string): string {
  const cwd = join(CACHE, `${name}-${version}`);
  if (!existsSync(join(cwd, 'node_modules/.bin', name))) {
    progress(`installing ${name}`);
    mkdirSync(cwd, { recursive: true });
    const flags = ['--prefix=.', '--ignore-scripts', '--no-audit', '--no-fund'];
    execFileSync('npm', ['install', ...flags, `${name}@${version}`], { cwd, stdio: ['ignore', 2, 2] });
  }
  return join(cwd, 'node_modules');
}
