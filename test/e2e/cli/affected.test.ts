import { symlinkSync } from 'node:fs';
import { build } from 'tsbuild';
import { describe, expect, test, vi } from 'vitest';
import { lacks, project } from '../../support/index.ts';

const ODD = 'app/globbed/é "x"\n.txt';
const SCRIPT = `import { chain, cmd, files, glob, optional } from 'tsbuild';
import './helper.ts';
const step = (name, needs, options) => chain(name, options).run(cmd\`touch {out}\`, { needs }).to('out/' + name);
const file = step('file', 'a.txt', { package: { name: 'one', dir: '.' } });
chain('all', { default: true }).after(
  chain('inner').from(step('user', file), step('glob', glob('globbed/*.txt')), step('folder', 'folder')),
  step('listed', files('listed/*')), step('optional', optional('maybe')), step('linked', 'link/shared'),
  chain('word').run(cmd\`cp word.txt {out}\`).to('out/word'),
  chain('depfile').run(cmd\`sh -c 'echo "x: header" > out/d; touch out/depfile'\`, { depfile: 'out/d', makes: 'out/depfile' }),
);`;
const IDENTITY = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
const env = { GITHUB_BASE_REF: '' };

/** A repository on a branch, whose script lies in a subfolder. */
async function repository() {
  const names = 'helper.ts a.txt word.txt header globbed/b.txt folder/deep/c folder/d listed/e listed/f'.split(' ');
  const p = project(
    Object.fromEntries([...names.map((name) => `app/${name}`), ODD, 'lib/shared'].map((name) => [name, ''])),
  );
  p.script(SCRIPT, 'app/tsbuild.config.ts');
  symlinkSync('../lib', p.path('app/link'));
  const git = (...args) => p.exec('git', ...IDENTITY, ...args);
  await git('init', '-qb', 'main');
  await git('add', '.');
  await git('commit', '-qm', 'base');
  await git('switch', '-qc', 'topic');
  return { p, git };
}

describe.skipIf(lacks('git'))('--affected', () => {
  test('a change to what the script reads reaches every target', async () => {
    const p = project(
      { VERSION: '1', 'parts/a': '' },
      `import fs from 'node:fs'; const at = (name) => new URL(name, import.meta.url);
      chain().run(cmd\`echo \${fs.readFileSync(at('VERSION'), 'utf8')} \${fs.readdirSync(at('parts'))} > {out}\`).to('out');`,
    );
    for (const args of ['init -qb main', 'add .', 'commit -qm base'])
      await p.exec('git', ...IDENTITY, ...args.split(' '));
    const planned = async () => {
      const events: string[] = [];
      await build(p.root, { affected: 'main', dryRun: true, onEvent: ({ type }) => events.push(type) });
      return events.includes('step-plan');
    };
    p.write('parts/a', 'edited');
    expect(await planned()).toBe(false);
    p.write('parts/b', '');
    expect(await planned()).toBe(true);
    p.write('VERSION', '2').remove('parts/b');
    expect(await planned()).toBe(true);
  });

  test('each kind of change reaches just its readers', async () => {
    const { p, git } = await repository();
    vi.stubEnv('GITHUB_BASE_REF', '');
    const affected = async () => {
      const chains: string[] = [];
      const onEvent = (event) => event.type === 'step-plan' && chains.push(event.step.chain);
      await build(p.path('app'), { affected: true, force: true, dryRun: true, onEvent });
      return chains.sort().join(' ');
    };
    expect(await affected()).toBe('');
    p.write('README', '');
    expect(await affected(), 'no record tells what it reads').toBe('depfile');
    await build(p.path('app'));
    expect(await affected()).toBe('');

    const changes: [() => unknown, string][] = [
      [() => p.write('app/a.txt', 'new'), 'file user'],
      [() => p.remove(ODD), 'glob'],
      [() => p.write('app/globbed/new.txt', ''), 'glob'],
      [() => git('mv', 'app/folder/deep/c', 'app/globbed/c.md'), 'folder'],
      [() => p.remove('app/listed/e'), 'listed'],
      [() => p.write('app/maybe', ''), 'optional'],
      [() => p.write('lib/shared', 'new'), 'linked'],
      [() => p.remove('app/word.txt'), 'word'],
      [() => p.write('yarn.lock', ''), 'file user'],
      [() => p.write('app/header', 'new'), 'depfile'],
      [() => p.write('app/helper.ts', '// new'), 'depfile file folder glob linked listed optional user word'],
    ];
    for (const [change, expected] of changes) {
      await change();
      expect(await affected(), String(change)).toBe(expected);
      await git('reset', '-q', '--hard');
      await git('clean', '-qf', '-e', 'out');
    }
    vi.unstubAllEnvs();
  });

  test('it goes by the merge base, and says when it has none', async () => {
    const { p, git } = await repository();
    const app = { cwd: 'app', env };
    await git('switch', '-q', 'main');
    p.write('app/folder/d', 'on main');
    await git('commit', '-qam', 'main');
    await git('switch', '-q', 'topic');
    p.write('app/a.txt', 'on topic');
    await git('commit', '-qam', 'topic');
    expect((await p.build('--affected', 'inner', app)).ran).toEqual(['file', 'user']);
    expect((await p.run('--list', '--affected=main', '--filter=one', app)).stdout).toBe('file\n');
    const pull = await p.run('--affected', { cwd: 'app', env: { GITHUB_BASE_REF: 'topic' } });
    expect(pull.stderr).toContain('nothing to build, since no change since the merge base with topic');
    const wrong = await p.run('--affected=--nope', app);
    expect([wrong.status, wrong.stderr]).toEqual([2, expect.stringContaining('no branch, tag or commit "--nope"')]);
    expect((await p.run('--affected', 'main', app)).stderr).toMatch(/no target "main".*write --affected=REF/s);

    await git('clone', '-q', '--depth=1', '--no-single-branch', `file://${p.root}`, '../shallow');
    const shallow = await p.run('--list', '--json', '--affected=main', 'inner', { cwd: '../shallow/app', env });
    expect(JSON.parse(shallow.stdout).map(({ name }) => name)).toEqual(['user', 'glob', 'folder']);
    expect(shallow.stderr).toContain('this shallow clone lacks the merge base with origin/main');

    p.remove('.git');
    const outside = await p.run('--affected', app);
    expect([outside.status, outside.stderr]).toEqual([2, expect.stringContaining('needs a git repository')]);
  });
});
