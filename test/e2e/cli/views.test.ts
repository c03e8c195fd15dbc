import { cpSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks, project, REPOSITORY } from '../../support/index.ts';

const SCRIPT = `const copy = executable('cp');
const a = chain().from('a.txt').run(copy).to('out/a');
const b = chain().from('b.txt').run(copy).run(copy, { label: 'again' }).to('out/b');
const all = chain('all', { description: 'Join them', default: true }).from(a, b).run(cmd\`cat {in} > {out}\`).to('out/all');
chain('検査', { description: 'Check' }).from(glob('*.txt')).after(all).run(cmd\`true\`);`;
const sample = () => project({ 'a.txt': 'a', 'b.txt': 'b' }, SCRIPT);

describe('--list', () => {
  test('has the named chains with aligned descriptions, then the outputs', async () => {
    expect((await sample().run('--list')).stdout).toBe('all   Join them (default)\n検査  Check\nout/a\nout/b\n');
  });

  test('keeps the order of chains that are written inside another', async () => {
    const inner = (name) => `chain().from('a.txt').run(executable('cp')).to('${name}')`;
    const script = `chain('all').from(${inner('one')}, ${inner('two')}, ${inner('three')});`;
    expect((await project({ 'a.txt': '' }, script).run('--list')).stdout).toBe('all\none\ntwo\nthree\n');
  });

  test('as JSON, with what the script prints kept out of it', async () => {
    const run = await project({}, `console.log('noise'); ${SCRIPT}`).run('--list', '--json');
    expect(JSON.parse(run.stdout).slice(0, 3)).toEqual([
      { name: 'all', named: true, description: 'Join them', default: true, outputs: ['out/all'] },
      { name: '検査', named: true, description: 'Check', default: false, outputs: [] },
      { name: 'out/a', named: false, default: false, outputs: ['out/a'] },
    ]);
    expect(run.stderr).toBe('noise\n');
  });
});

test('--clean -n lists what --clean removes', async () => {
  const p = sample();
  await p.build();
  expect((await p.run('--clean', '-n')).stdout.split('\n')).toEqual(
    expect.arrayContaining(['out/a', 'out/all', 'out/b']),
  );
  expect(p.exists('out/a')).toBe(true);
  expect(await p.run('--clean')).toMatchObject({ status: 0, stdout: '', stderr: '3 files removed\n' });
  expect(p.exists('out')).toBe(false);
});

describe('--graph', () => {
  /** The picture as Graphviz itself lays it out. */
  async function drawn(p, ...targets: string[]) {
    const stdin = (await p.run('--graph', ...targets)).stdout;
    const { objects, edges } = JSON.parse((await p.exec('dot', '-Tjson', { stdin })).stdout);
    const labels = objects.map((node) => node._ldraw_.flatMap((op) => op.text ?? []).join('|'));
    const arrows = edges.map(({ tail, head, style }) => `${labels[tail]} ${style ? '..' : '->'} ${labels[head]}`);
    return { labels, arrows: arrows.sort() };
  }

  test.skipIf(lacks('dot'))('shows what the targets need, and marks what is stale', async () => {
    const p = sample();
    await p.build('検査');
    p.write('a.txt', 'changed');
    expect((await drawn(p, '検査')).arrows).toEqual([
      '*.txt -> 検査: true|(stale)',
      'a.txt -> cp|out/a|(stale)',
      'again|out/b -> all: cat|out/all|(stale)',
      'all: cat|out/all|(stale) .. 検査: true|(stale)',
      'b.txt -> cp',
      'cp -> again|out/b',
      'cp|out/a|(stale) -> all: cat|out/all|(stale)',
    ]);
    expect((await drawn(p, 'out/a')).labels).toHaveLength(2);
  });

  test.skipIf(lacks('dot'))('files that a group hands on go through its node', async () => {
    const p = sample().script(`const made = chain().from('a.txt').run(executable('cp')).to('a');
      chain('use').from(chain('both').from(made, 'b.txt')).run(cmd\`true\`);`);
    await p.build('use');
    expect((await drawn(p, 'use')).arrows).toEqual([
      'a.txt -> cp|a',
      'b.txt -> both',
      'both -> use: true',
      'cp|a -> both',
    ]);
  });

  const HOSTILE = ['a"]; x -> y [label="', 'back\\N\\', '<b>&amp;', '{a|b} #35; `x` %%', '語 é'];
  const hostile = () =>
    project(
      Object.fromEntries(HOSTILE.map((name) => [name, ''])),
      `chain('all').from(${JSON.stringify(HOSTILE)}).run(cmd\`true\`);`,
    );

  test.skipIf(lacks('dot'))('dot draws hostile names as they are', async () => {
    expect((await drawn(hostile(), 'all')).labels.slice(1)).toEqual(HOSTILE);
  });

  test('Mermaid gets hostile names with no punctuation that it acts on', async () => {
    const { stdout } = await hostile().run('--graph', '--graph-format', 'mermaid', 'all');
    expect(stdout).toMatch(/^flowchart LR\n {2}n0\("all#58; true<br>\(stale\)"\):::stale\n.* {2}n5 --> n0\n/s);
    const labels = [...stdout.matchAll(/^ {2}n\d\["([^"<>&`%\\]*)"\]$/gm)].map(([, label = '']) => label);
    expect(labels.map((label) => label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code)))).toEqual(HOSTILE);
  });
});

describe('--compdb', () => {
  test('has an entry for each source that a compiler gets, and builds nothing', async () => {
    const p = project(
      { 'lib/a b.c': '', 'lib/c.cpp': '', 'x.c': '' },
      `const cc = executable('aarch64-linux-gnu-gcc-12', { args: ['-DX=a b'], output: { option: '-o' }, depfile: 'gcc' });
      const lib = chain({ dir: 'lib' }).from(glob('*.{c,cpp}')).run(cc).to('../out/lib.o');
      chain('link').from(lib).run(cc).to('out/app');
      chain('copy').from('x.c').run(executable('cp')).to('out/x.c');`,
    );
    const entry = (file: string) => ({
      directory: p.path('lib'),
      file: p.path(`lib/${file}`),
      arguments: ['aarch64-linux-gnu-gcc-12', '-DX=a b', '-o', '../out/lib.o', file],
      output: p.path('out/lib.o'),
    });
    expect(JSON.parse((await p.run('--compdb')).stdout)).toEqual([entry('a b.c'), entry('c.cpp')]);
    expect(JSON.parse((await p.run('--compdb', 'copy')).stdout)).toEqual([]);
    expect(p.exists('out')).toBe(false);
  });

  test.skipIf(lacks('clangd', 'cc'))('lets clangd find the headers of the C example', async () => {
    const p = project();
    cpSync(`${REPOSITORY}/fixtures/c`, p.root, { recursive: true });
    const check = () => p.spawn('clangd', '--check=test/stats_test.c', '--check-lines=1').exit();
    expect((await check()).stderr).toContain('file not found');
    p.write('compile_commands.json', (await p.run('--compdb')).stdout);
    expect(await check()).toMatchObject({ status: 0, stderr: expect.stringContaining('0 errors') });
  });
});
