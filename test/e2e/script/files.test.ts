import { symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { callsOf, probed } from './probes.ts';

describe('a path', () => {
  test('is never a pattern', async () => {
    const p = probed({ '[id].txt': 'literal', 'i.txt': 'matched' }, "chain().from('[id].txt').run(join).to('*.out');");
    await p.build();
    expect(p.read('*.out')).toBe('literal');
  });

  test('to a directory stands for everything under it', async () => {
    const p = probed({ 'docs/a/one': '1' }, "chain('x', { default: true }).from('docs').run(executable('show'));");
    await p.build();
    expect(callsOf(p)[0].args).toEqual(['docs']);
    expect((await p.build()).ran).toEqual([]);
    expect((await p.write('docs/a/one', 'edited').build()).ran).toEqual(['x']);
    expect((await p.write('docs/a/b/two', '').build()).ran).toEqual(['x']);
    p.remove('docs/a/one');
    expect((await p.build()).ran).toEqual(['x']);
  });

  test.each(["'./out//mid'", "'x/../out/mid'", "process.cwd() + '/out/mid'", "'../project/out/mid'"])(
    'spelt %s is the same file',
    async (spelling) => {
      const script = `chain('end').from(${spelling}).run(copy).to('end'); chain().from('a').run(copy).to('out/mid');`;
      const p = probed({ a: 'text' }, script);
      expect((await p.build('end')).started).toEqual(['out/mid', 'end']);
      expect(p.read('end')).toBe('text');
    },
  );

  test('arrays nest, .from() adds up, and folders for outputs are created', async () => {
    const p = probed({ a: 'a', b: 'b', c: 'c' }, "chain().from([['c'], [[], ['a']]]).from('b').run(join).to('x/y/z');");
    await p.build();
    expect(p.read('x/y/z')).toBe('cab');
  });
});

describe('files()', () => {
  const tree = {
    'src/b.c': '',
    'src/a.c': '',
    'src/B.c': '',
    'src/.hidden.c': '',
    'src/deep.c/c.c': '',
    'src/a.h': '',
  };

  test.each([
    ["'src/*.c'", 'src/B.c src/a.c src/b.c'],
    ["'./src/[ab].c'", 'src/a.c src/b.c'],
    ["['src/**/[a-c].c', 'src/a.*']", 'src/a.c src/a.h src/b.c src/deep.c/c.c'],
    ["['src/*', '!**/*.c']", 'src/a.h'],
    ["'src/**', { ignore: ['src/deep.c', 'src/?.c'] }", 'src/a.h'],
    ["'src/*n.c', { dot: true }", 'src/.hidden.c'],
    ["'*.h', { dir: 'src' }", 'a.h'],
    ["'nowhere/*'", ''],
  ])('files(%s)', async (args, expected) => {
    const { stdout } = await probed(tree, `console.log(files(${args}).join(' ')); chain('x');`).run('x');
    expect(stdout).toBe(`${expected}\n`);
  });

  test('does not follow a cycle of links', async () => {
    const p = probed({ 'src/a.c': '' }, "console.log(files('src/**').join()); chain('x');");
    symlinkSync('.', p.path('src/again'));
    expect((await p.run('x')).stdout).toBe('src/a.c\n');
  });

  test('sees a new file in the next build', async () => {
    const p = probed({ 'a.in': '' }, "for (const f of files('*.in')) chain().from(f).run(copy).to(`${f}.out`);");
    await p.build();
    expect((await p.write('b.in', '').build()).ran).toEqual(['b.in.out']);
  });
});

describe('glob()', () => {
  test('waits for the chains whose outputs match, and for no others', async () => {
    const p = probed(
      { a: 'made ', 'parts/z.txt': 'written' },
      `chain('all').from(glob('parts/*.txt')).run(join).to('all');
       chain().from('a').run(copy).to('parts/a.txt'); chain().from('a').run(copy).to('parts/a.bin');`,
    );
    expect((await p.build('all')).started).toEqual(['parts/a.txt', 'all']);
    expect(p.read('all')).toBe('made written');
  });

  test('finds what a step put in its output directory', async () => {
    const p = probed(
      { 'in/a.txt': 'a', 'in/b.txt': 'b' },
      "chain('all').from(glob('gen/*.txt')).run(join).to('all'); chain().from('in').run(copy, { args: ['-R'] }).to('gen');",
    );
    await p.build('all');
    expect(p.read('all')).toBe('ab');
  });

  test('leaves out its own output, and follows files that come and go', async () => {
    const p = probed({ 'a.txt': 'a' }, "chain().from(glob('*.txt')).run(join).to('all.txt');");
    await p.build();
    expect((await p.build()).ran).toEqual([]);
    await p.write('b.txt', 'b').build();
    expect(p.read('all.txt')).toBe('ab');
    p.remove('a.txt');
    await p.build();
    expect(p.read('all.txt')).toBe('b');
  });
});

describe('temp()', () => {
  const script = (last) => `const kept = temp('.txt');
    chain('x').from('a').run(upper, { output: kept }).run(copy).run(executable('show', { output: 'none' }), { input: kept })
      .run(executable('${last}'));`;

  test.each([
    ['true', 0],
    ['false', 1],
  ])('has its suffix, can be named again, and is gone after `%s`', async (last, status) => {
    const p = probed({ a: '' }, script(last));
    expect((await p.run('x')).status).toBe(status);
    const [path] = callsOf(p)[0].args;
    expect(path).toMatch(/\.txt$/);
    expect(p.exists(path)).toBe(false);
    expect(p.list(p.tmp)).toEqual([]);
  });

  test('one value is a different file in each chain', async () => {
    const p = probed(
      { a: 'a', b: 'b' },
      "const t = temp(); for (const f of ['a', 'b']) chain().from(f).run(upper, { output: t }).run(copy).to(`${f}.out`);",
    );
    await p.build('-j2');
    expect([p.read('a.out'), p.read('b.out')]).toEqual(['A', 'B']);
  });
});

describe('directories', () => {
  test('compose as root, chain, step, and a file handed across still resolves', async () => {
    const p = probed(
      { 'one/a': 'text', 'one/two/b': '' },
      `chain({ dir: 'one' }).from('a')
         .run(copy, { dir: 'two', output: 'mid' })
         .run(executable('show', { output: 'none' }), { dir: '../three', needs: '../one/two/b' })
         .run(upper).to('end');`,
    );
    await p.write('three/keep', '').build();
    expect(callsOf(p)).toEqual([{ dir: p.path('three'), args: ['../one/two/mid'] }]);
    expect([p.read('one/two/mid'), p.read('one/end')]).toEqual(['text', 'TEXT']);
  });

  test('an absolute one starts afresh, and absolute paths stay absolute', async () => {
    const p = probed({ 'one/a': '', b: '', '../else/keep': '' }, '');
    p.script(
      `chain('x', { dir: 'one' }).from('a', '${p.path('b')}').run(executable('show'), { dir: '${p.path('../else')}' });`,
    );
    await p.build('x');
    expect(callsOf(p)).toEqual([{ dir: p.path('../else'), args: ['../project/one/a', p.path('b')] }]);
  });

  test('a glob starts at the directory of its chain', async () => {
    const p = probed(
      { 'sub/a.in': 'in', 'b.in': 'out' },
      "chain({ dir: 'sub' }).from(glob('*.in')).run(join).to('o');",
    );
    await p.build();
    expect(p.read('sub/o')).toBe('in');
  });

  test('in a linked folder, redirections, response files and depfiles lead to the same files as arguments', async () => {
    const p = project(
      { in: 'text', 'deep/pkg/keep': '', '../out': 'mine' },
      `chain().from('in').run(cmd\`cat < {in} > {out}\`, { dir: 'pkg' }).to('out');
      const script = ['-c', 'cat "\${0#@}" > "$1"; echo "o: " > "$1.d"'];
      const list = executable('sh', { args: script, responseFile: true, depfile: (output) => output + '.d' });
      chain().from('in').run(list, { dir: 'pkg' }).to('list');`,
    );
    symlinkSync('deep/pkg', p.path('pkg'));
    expect((await p.run()).status).toBe(0);
    expect(['out', 'list', '../out'].map((name) => p.read(name))).toEqual(['text', '../../in\n', 'mine']);
  });

  test('a step in a linked folder finds its files', async () => {
    const p = probed({ a: 'text', 'x/y/keep': '' }, "chain().from('a').run(copy, { dir: 'link' }).to('o');");
    symlinkSync('x/y', p.path('link'));
    await p.build();
    expect(p.read('o')).toBe('text');
  });
});
