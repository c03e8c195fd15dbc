import { describe, expect, test } from 'vitest';
import { callsOf, probed } from './probes.ts';

/** `tag(n)` is a step that adds n to the text. */
const TAG = "const tag = (n) => executable('sed', { args: [`s/$/${n}/`], output: 'stdout' });";

describe('steps', () => {
  test('hand a file along, and stop at the first failure', async () => {
    const p = probed(
      { a: 'a\n' },
      `${TAG} chain('good').from('a').run(tag(1)).run(tag(2), { output: 'mid' }).run(tag(3)).to('o');
       chain('bad').run(executable('false', { output: 'none' })).run(executable('show'));`,
    );
    await p.build('good');
    expect([p.read('mid'), p.read('o')]).toEqual(['a12\n', 'a123\n']);
    expect((await p.run('bad')).status).toBe(1);
    expect(p.exists('../calls')).toBe(false);
  });

  test("the chain's files take the place of the steps' own", async () => {
    const p = probed({ a: 'a', b: 'b' }, "chain().from('a').run(copy, { input: 'b', output: 'own' }).to('o');");
    await p.build();
    expect([p.read('o'), p.exists('own')]).toEqual(['a', false]);
  });

  test('one that writes no file passes its inputs on', async () => {
    const p = probed({ a: 'a', b: 'b' }, "chain().from('a', 'b').run(cmd`show {in}`).run(join).to('o');");
    await p.build();
    expect([callsOf(p)[0].args, p.read('o')]).toEqual([['a', 'b'], 'ab']);
  });

  test('makes declares more outputs, which other chains can name', async () => {
    const p = probed(
      { a: 'text' },
      "chain('use').from('side/b').run(copy).to('o'); chain().from('a').run(cmd`tee side/b < {in} > {out}`, { makes: 'side/b' }).to('main');",
    );
    expect((await p.build('use')).started).toEqual(['main', 'use']);
    expect(p.read('o')).toBe('text');
  });

  test('a function gets absolute paths, its directory, a signal and a log', async () => {
    const p = probed(
      { 'sub/a': '' },
      `import { writeFile } from 'node:fs/promises';
       chain({ dir: 'sub' }).from('a').call(async ({ inputs, output, dir, signal, log }) => {
         log('seen', 1);
         await writeFile(output, JSON.stringify([inputs, output, dir, signal.aborted]));
       }).to('out/o');`,
    );
    expect((await p.run()).output).toContain('seen 1\n');
    expect(JSON.parse(p.read('sub/out/o'))).toEqual([[p.path('sub/a')], p.path('sub/out/o'), p.path('sub'), false]);
  });
});

describe('inactive steps', () => {
  const script = `${TAG} const c = chain('c').from('a');
    for (const n of '123') c.run(tag(n), { label: n, active: n !== '2' });
    c.to('o'); for (const n of '123') c.step(n).active(process.env.ON.includes(n));
    chain('after').from('a', c).run(join).to('after');`;

  test('are as if they were not written, in every combination', async () => {
    const p = probed({ a: 'a\n' }, script);
    for (const on of ['123', '23', '13', '12', '1', '2', '3', '123']) {
      await p.build(`ON=${on}`);
      expect(p.read('after')).toBe(`a\na${on}\n`);
    }
  });

  test('with none left, the chain succeeds and yields no file', async () => {
    const p = probed({ a: 'a\n' }, script);
    expect((await p.build('ON=', 'c', 'after')).ran).toEqual(['after']);
    expect([p.read('after'), p.exists('o')]).toEqual(['a\n', false]);
  });

  test('need none of their files', async () => {
    const p = probed(
      { a: 'a' },
      "chain().from('a').run(copy, { active: false, needs: 'gone', output: 'mid' }).run(upper).to('o');",
    );
    await p.build();
    expect([p.read('o'), p.exists('mid')]).toEqual(['A', false]);
  });
});

describe('between chains', () => {
  test('a group yields its files, and builds them as a target', async () => {
    const p = probed(
      { a: 'a', b: 'b' },
      `const group = chain('group').from(chain().from('a').run(upper).to('A.out'), chain().from('b'));
       chain().from(group).run(join).to('o');`,
    );
    expect((await p.build('group')).ran).toEqual(['A.out']);
    await p.build();
    expect(p.read('o')).toBe('Ab');
  });

  test('.after() orders, and reruns nothing', async () => {
    const p = probed(
      { a: 'a', b: 'b' },
      "chain('late').from('b').run(copy).to('late').after([chain('early').from('a').run(copy).to('early')]);",
    );
    expect((await p.build('late')).started).toEqual(['early', 'late']);
    expect((await p.write('a', 'changed').build('late')).started).toEqual(['early']);
  });

  test('with no target: the default chains, or else all with an output', async () => {
    const p = probed(
      { a: '' },
      `chain('one', { default: process.env.MARK ? true : undefined }).from('a').run(copy).to('1');
       chain('two').from('a').run(copy).to('2'); chain('lint').run(executable('true'));`,
    );
    expect((await p.build()).ran).toEqual(['one', 'two']);
    expect((await p.build('-B', 'MARK=1')).ran).toEqual(['one']);
  });

  test('a line of 20,000 chains, declared last first, overflows no stack', async () => {
    const p = probed({ f0: '' }, 'for (let i = 20000; i > 0; i--) chain().from(`f${i - 1}`).run(copy).to(`f${i}`);');
    const { status, stdout } = await p.run('-n', 'f20000');
    expect([status, stdout.match(/^cp /gm)?.length]).toEqual([0, 20_000]);
  });
});

test.each([
  ["export default () => chain('never');", 'the script registers no chain'],
  ["chain('lint').run(executable('true'));", 'name a target'],
])('%s says why nothing is built', async (script, cause) => {
  const { status, stderr } = await probed({}, script).run();
  expect([status, stderr]).toEqual([0, expect.stringContaining(cause)]);
});
