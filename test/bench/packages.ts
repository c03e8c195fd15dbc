import { execFileSync } from 'node:child_process';
import { appendFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { measure, type Results, race, type Sample } from './timing.ts';
import { clean, installed, SMOKE, TSBUILD, WORK, writeTree } from './workspace.ts';

const [PACKAGES, FILES] = SMOKE ? [3, 2] : [100, 50];
const NAMES = Array.from({ length: PACKAGES }, (_, index) => `p${index}`);

const SCRIPT = `import { workspace } from 'tsbuild/npm';
workspace().script('build', { dependsOn: ['^build'], outputs: ['dist/'], default: true });
`;

/** An npm workspace in a binary tree: each package depends on its parent, so none depends on the last. */
function* workspaceFiles(): Iterable<[string, string]> {
  const manifests = NAMES.map((name, index) => ({
    name,
    version: '1.0.0',
    dependencies: index === 0 ? {} : { [`p${(index - 1) >> 1}`]: '*' },
  }));
  const root = { name: 'bench', workspaces: ['packages/*'] };
  const locked = manifests.flatMap((each) => [
    [`node_modules/${each.name}`, { resolved: `packages/${each.name}`, link: true }],
    [`packages/${each.name}`, each],
  ]);
  const packages = { '': root, ...Object.fromEntries(locked) };
  const npm = execFileSync('npm', ['--version'], { encoding: 'utf8' }).trim();
  yield ['package.json', JSON.stringify({ ...root, packageManager: `npm@${npm}` })];
  yield ['package-lock.json', JSON.stringify({ name: root.name, lockfileVersion: 3, packages })];
  yield ['.gitignore', 'node_modules\ndist\n.turbo\n.tsbuild\n'];
  yield ['.npmrc', 'update-notifier=false\n'];
  yield ['turbo.json', JSON.stringify({ tasks: { build: { dependsOn: ['^build'], outputs: ['dist/**'] } } })];
  yield ['tsbuild.config.ts', SCRIPT];
  const scripts = { build: 'mkdir -p dist && cat src/*.js > dist/index.js' };
  for (const each of manifests) {
    yield [`packages/${each.name}/package.json`, JSON.stringify({ ...each, scripts })];
    for (let i = 0; i < FILES; i++)
      yield [`packages/${each.name}/src/f${i}.js`, `export const v${i} = '${each.name}';\n`];
  }
}

/** One tool's copy of the workspace, in a repository, with a local cache outside it. */
class Checkout {
  private readonly root: string;
  private readonly cache: string;
  private readonly command: readonly string[];
  private isBuilt = false;

  constructor(tool: string) {
    this.root = writeTree(`packages-${tool}`, workspaceFiles());
    this.cache = join(WORK, `packages-${tool}-cache`);
    const identity = ['-c', 'user.name=bench', '-c', 'user.email=bench@example.com'];
    for (const args of [
      ['init', '-q'],
      ['add', '.'],
      [...identity, 'commit', '-qm', 'Start'],
    ])
      execFileSync('git', args, { cwd: this.root });
    this.command =
      tool === 'tsbuild'
        ? [...TSBUILD, `--cache=${this.cache}`]
        : [join(installed('turbo', '2'), '.bin/turbo'), 'run', 'build', '--concurrency=2', `--cache-dir=${this.cache}`];
  }

  full(): Sample | undefined {
    clean(WORK, basename(this.cache));
    this.isBuilt = true;
    return this.restore();
  }

  noOp(): Sample | undefined {
    if (!this.isBuilt) this.full();
    return measure(this.command, this.root);
  }

  leafChanged(): Sample | undefined {
    if (!this.isBuilt) this.full();
    appendFileSync(join(this.root, `packages/${NAMES.at(-1)}/src/f0.js`), '// edited\n');
    return measure(this.command, this.root);
  }

  restore(): Sample | undefined {
    if (!this.isBuilt) this.full();
    clean(
      this.root,
      '.tsbuild',
      '.turbo',
      ...NAMES.flatMap((name) => [`packages/${name}/dist`, `packages/${name}/.turbo`]),
    );
    return measure(this.command, this.root);
  }
}

let checkouts: (readonly [string, Checkout])[] | undefined;

export function besideTurbo(trial: 'full' | 'noOp' | 'leafChanged' | 'restore', rounds: number): () => Results {
  return () => {
    checkouts ??= ['tsbuild', 'turbo'].map((tool) => [tool, new Checkout(tool)]);
    return race(rounds, Object.fromEntries(checkouts.map(([tool, checkout]) => [tool, () => checkout[trial]()])));
  };
}
