import { build } from 'tsbuild';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

// web → ui → types → core, where types has no script, and docs stands alone.
const WORKSPACE = `
const uses = { core: [], types: ['core'], ui: ['types'], web: ['ui'], docs: [] };
const builds = {}, tests = [];
for (const [short, others] of Object.entries(uses)) {
  const name = '@acme/' + short;
  const pkg = { name, dir: (short === 'web' ? 'apps/' : 'packages/') + short, dependencies: others.map((each) => '@acme/' + each) };
  chain({ package: pkg });
  if (short === 'types') continue;
  builds[short] = chain(name + '#build', { package: pkg })
    .run(cmd\`touch {out}\`, { needs: short === 'web' ? builds.ui : [], passArgs: true }).to('out/' + short);
  tests.push(chain(name + '#test', { package: pkg }).from(builds[short])
    .run(executable('printf', { args: ['<%s>', short], input: 'none', output: 'none' }), { passArgs: true }));
}
chain('build', { default: true }).from(Object.values(builds));
chain('test').from(tests);
for (const name of ['plain', '-plain']) chain(name).run(cmd\`true\`);`;

const lines = (run) => run.stdout.trim().split('\n');

test('--filter chooses packages by name, wildcard, folder and dependency', async () => {
  const p = project({ 'packages/ui/src/a': '' }, WORKSPACE);
  const chosen = async (patterns, root = p.root) => {
    const { script } = await build(p.root, { root, filter: patterns, targets: ['test'], dryRun: true });
    return [...script.matchAll(/'<%s>' (\w+)/g)]
      .map(([, name]) => name)
      .sort()
      .join(' ');
  };
  for (const [patterns, expected] of Object.entries({
    'ui @acme/docs': 'docs ui',
    'ui...': 'core ui',
    'ui^...': 'core',
    '...core': 'core ui web',
    '...^core !web': 'ui',
    '!./packages/*': 'web',
    '@acme/*s': 'docs',
    apps: 'web',
    '{packages/ui}...': 'core ui',
    './packages/ui/src': 'ui',
  }))
    expect(await chosen(patterns.split(' ')), patterns).toBe(expected);

  expect((await p.build('build', '--filter', 'web')).ran).toEqual(['@acme/ui#build', '@acme/web#build']);
  const here = await p.run('--list', '--filter', '.', { cwd: 'packages/ui' });
  expect(lines(here)).toEqual(['@acme/ui#build', '@acme/ui#test']);
  const typo = await p.run('--filter', 'cor...');
  expect([typo.status, typo.stderr]).toEqual([2, expect.stringMatching(/no package matches.*did you mean core\?/s)]);
  expect((await p.run('--filter', 'types')).stderr).toContain('nothing to build');
  await p.run('--clean', '--filter', 'types');
  expect(p.list('out')).toEqual(['ui', 'web']);
  await p.run('--clean', '--filter', 'ui');
  expect(p.list('out')).toEqual(['web']);
});

test('words after -- reach the targets alone, as text, and count in the record', async () => {
  const p = project({}, WORKSPACE);
  const words = ['-t', 'a b', '$(x)', '{in}', 'A=1', '007', '--', ''];
  const run = await p.run('test', '--filter=core', '--', ...words);
  expect(run.stdout).toBe(`<core>${words.map((word) => `<${word}>`).join('')}`);
  expect((await p.build('@acme/core#test', '--', ...words)).ran).toEqual([]);
  expect((await p.build('*core#t*')).ran).toEqual(['@acme/core#test']);
  expect((await build(p.root, { targets: ['./out/d*'] })).ran).toBe(1);
  expect((await p.build('plain', '--', '-plain')).ran.sort()).toEqual(['-plain', 'plain']);
  await expect(build(p.root, { targets: ['-plain'], args: ['x'] })).rejects.toThrow('no target takes the args');
});

test('--list folds the chains of many packages, and opens a target', async () => {
  const p = project(
    {},
    `for (const script of ['build', 'test']) chain(script).from(Array.from({ length: 100 }, (_, i) =>
      chain('@a/p' + i + '#' + script, { package: { name: '@a/p' + i, dir: 'p' + i } }).run(cmd\`true\`)));`,
  );
  const some = 'in @a/p0, @a/p1, @a/p2 and 97 more';
  expect(lines(await p.run('--list'))).toEqual(['build', 'test', `*#build  ${some}`, `*#test   ${some}`]);
  expect(lines(await p.run('--list', 'test'))).toHaveLength(100);
  expect((await p.run('--graph', '--graph-format=mermaid', '@a/p7#test')).stdout).toContain('#64;a/p7#35;test');
});
