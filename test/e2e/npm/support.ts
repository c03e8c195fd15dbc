import { project } from '../../support/index.ts';

export const BUILD = "repo.script('build', { dependsOn: ['^build'], outputs: ['dist/'], default: true });";
export const scriptOf = (body) => `import { workspace } from 'tsbuild/npm'; const repo = workspace();\n${body}`;
export const manifest = (name, scripts = {}, dependencies = {}, more = {}) =>
  JSON.stringify({ name, version: '1.0.0', scripts, dependencies, ...more });

const COPY = 'mkdir -p dist && cp src.txt dist/out.txt';

/** web → ui → core, with no `.gitignore`. Only web's output holds core's. */
export function threePackages(body = BUILD, tree = {}) {
  return project(
    {
      'package.json': JSON.stringify({ workspaces: ['packages/*'] }),
      'packages/core/package.json': manifest('@acme/core', { build: COPY, test: 'test -f dist/out.txt' }),
      'packages/core/src.txt': 'core',
      'packages/ui/package.json': manifest('@acme/ui', { build: COPY }, { '@acme/core': '^1.0.0' }),
      'packages/ui/src.txt': 'ui',
      'packages/web/package.json': manifest(
        'web',
        { build: 'mkdir -p dist && cat ../core/dist/out.txt ../ui/dist/out.txt > dist/out.txt' },
        { '@acme/ui': '*' },
      ),
      ...tree,
    },
    scriptOf(body),
  );
}

/** The package scripts that ran. */
export const scriptsIn = (run) => run.ran.filter((name) => name.includes('#')).sort();
