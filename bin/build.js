// Installs what is missing and builds dist/. With --types, the type declarations too.
import { spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const readJson = (file) => JSON.parse(readFileSync(join(root, file), 'utf8'));

/** Output goes to stderr, since `npm pack` prints its answer on stdout. */
function run(program, args, options) {
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function isInstalled() {
  const { dependencies, devDependencies } = readJson('package.json');
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) =>
    existsSync(join(root, 'node_modules', name, 'package.json')),
  );
}

/** The flags undo what an outer npm hands down: under `npm install --global`, a git checkout gets no packages. */
function npm(args, cwd) {
  const place = ['--global=false', '--location=project', '--prefix=.', '--dry-run=false'];
  const flags = ['--include=optional', '--ignore-scripts', '--no-audit', '--no-fund'];
  run('npm', [...args, ...place, ...flags], { cwd, shell: process.platform === 'win32' });
}

/**
 * `npm install --global <git URL>` prepares its temporary checkout with a second npm, which inherits `--global`.
 * That one replaces the half-made installation with a link to the checkout, and the first then deletes the checkout.
 * So the link is turned back into a folder with the dependencies, for the first npm to unpack the package into.
 */
function undoGlobalLink() {
  const { _PACOTE_NO_PREPARE_: preparingGit, npm_config_global_prefix: prefix } = process.env;
  if (!preparingGit || !prefix) return;
  const { name, version, bin, dependencies, optionalDependencies } = readJson('package.json');
  const place = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (!existsSync(place) || realpathSync(place) !== realpathSync(root)) return;
  unlinkSync(place);
  cpSync(join(root, bin[name]), join(place, bin[name]));
  writeFileSync(join(place, 'package.json'), JSON.stringify({ name, version, dependencies, optionalDependencies }));
  npm(['install', '--no-package-lock'], place);
}

function declareTypes() {
  const folder = join(root, 'dist/types');
  rmSync(folder, { recursive: true, force: true });
  run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.types.json']);
  for (const name of readdirSync(folder, { recursive: true }).filter((each) => each.endsWith('.d.ts'))) {
    const file = join(folder, name);
    writeFileSync(file, readFileSync(file, 'utf8').replace(/(['"]\.\.?\/[^'"]*)\.ts(['"])/g, '$1.js$2'));
  }
}

// `npm link tsbuild` runs `prepare` in an installed copy, which is built already and has no sources.
if (!existsSync(join(root, 'src'))) process.exit(0);
if (!isInstalled()) npm(['ci', '--include=dev'], root);
const { bundle } = await import('./bundle.js');
await bundle().catch((error) => {
  // esbuild has printed its own errors.
  if (!error.errors) throw error;
  process.exit(1);
});
if (process.argv.includes('--types')) declareTypes();
undoGlobalLink();
