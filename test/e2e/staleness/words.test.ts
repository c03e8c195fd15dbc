import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

const ran = async (p, ...args) => (await p.build(...args)).ran;

test('a file that an argument names counts by its content, whole or after =, from the step’s directory', async () => {
  const p = project({ 'gen.sh': 'cat "${1#--with=}"', 'sub/data': 'one' }).script(`
    chain('gen').run(cmd\`sh ../gen.sh --with=data > {out}\`, { dir: 'sub' }).to('out');
  `);
  await p.build();
  p.touch('gen.sh');
  expect(await ran(p)).toEqual([]);
  p.write('sub/data', 'two');
  expect((await p.run('--explain')).output).toContain('sub/data changed');
  p.write('gen.sh', 'echo three');
  await p.build();
  expect(p.read('out')).toBe('three\n');
});

test('a file counts after @, and so does one whose name starts with it', async () => {
  const p = project({ flags: '1', '@own': '1' }, 'chain().run(cmd`echo @flags @own > {out}`).to("out");');
  await p.build();
  for (const name of ['flags', '@own']) expect(await ran(p.write(name, '2'))).toEqual(['out']);
});

test('the cache tells two versions of such a file apart', async () => {
  const p = project({ 'gen.sh': 'echo one' }).script("chain('gen').run(cmd`sh gen.sh > {out}`).to('out');");
  const cache = ['--cache', `${p.outside}/cache`];
  await p.build(...cache);
  p.write('gen.sh', 'echo two');
  await p.build(...cache);
  expect(p.read('out')).toBe('two\n');
  p.write('gen.sh', 'echo one');
  expect((await p.build(...cache)).events.at(-1)).toMatchObject({ ran: 0, restored: 1 });
  expect(p.read('out')).toBe('one\n');
});

test('files that steps write, old or new, shared or not, unsettle nothing', async () => {
  const p = project({ 'tool.sh': 'echo run >> "$1"; cat "$2"', in: '1', 'old.log': '', 'shared.log': '' }).script(`
    for (const [name, log] of [['a', 'old.log'], ['b', 'new.log'], ['c', 'shared.log'], ['d', 'shared.log']])
      chain(name).from('in').run(cmd\`sh tool.sh \${log} {in} > {out}\`).to(name + '.out');
  `);
  for (const content of ['2', '3']) {
    p.write('in', content);
    expect(await ran(p)).toHaveLength(4);
    expect(await ran(p)).toEqual([]);
  }
  p.remove('new.log');
  p.write('old.log', 'cleared');
  expect(await ran(p)).toEqual([]);
});

test('a script that is saved during its first run, and a setting during a later one, run the step again', async () => {
  const p = project({ setting: 'x' });
  const gates = [p.gate(), p.gate()];
  p.write('gen.sh', `echo one; exec ${gates[0].program}`);
  p.script("chain('gen').run(cmd`sh gen.sh setting > {out}`).to('out');");
  const saveDuring = async (gate, name, content) => {
    const run = p.start();
    await gate.entered();
    p.write(name, content);
    gate.open();
    await run.exit();
  };
  await saveDuring(gates[0], 'gen.sh', `cat "$1"; exec ${gates[1].program}`);
  await saveDuring(gates[1], 'setting', 'y');
  expect(await ran(p)).toEqual(['gen']);
  expect(p.read('out')).toBe('y');
});

test('a named output orders the first build, closes no cycle, and starts no chain that runs only when asked', async () => {
  const p = project({ 'gen.in': 'echo made', expected: 'mine' }).script(`
    chain('use').run(cmd\`sh -c 'sh "$0"' gen.sh last expected > {out}\`).to('use.out');
    chain('gen').from('gen.in').run(cmd\`cp {in} {out}\`).to('gen.sh');
    chain('last').from('use.out').run(cmd\`sh -c 'cat "$0"; echo $$' {in} > {out}\`).to('last');
    chain('update', { default: false }).run(cmd\`echo theirs > {out}\`).to('expected');
    chain('show').run(cmd\`cat gen.in\`);
  `);
  expect(await ran(p, '-j1')).toEqual(['gen', 'last', 'use']);
  expect(await ran(p, 'use', 'show')).toEqual(['show']);
  expect(await ran(p, 'last', 'show')).toEqual(['show']);
  p.write('gen.in', 'echo again');
  expect(await ran(p, 'use')).toEqual(['gen', 'use']);
  expect([p.read('use.out'), p.read('expected')]).toEqual(['again\n', 'mine']);
});
