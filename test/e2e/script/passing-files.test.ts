import { delimiter } from 'node:path';
import { expect, test } from 'vitest';
import { callsOf, probed } from './probes.ts';

async function argumentsFor(options, step = '{}') {
  const p = probed({ a: '', b: '' }, `chain().from('a', 'b').run(executable('show', ${options}), ${step}).to('o');`);
  await p.build({ env: { MAKE_FILES: 'o' } });
  return callsOf(p)[0].args.join(' ');
}

test.each([
  ['{}', 'a b o'],
  ["{ input: 'append', output: 'append' }", 'a b o'],
  ["{ input: 'none' }", 'o'],
  ["{ output: 'none' }", 'a b'],
  ["{ input: 'stdin', output: 'stdout', args: ['x'] }", 'x'],
  ["{ input: { option: '-i' } }", '-i a -i b o'],
  ["{ output: { option: '-o' } }", '-o o a b'],
  ["{ input: { option: '--in=' }, output: { option: '--out=' } }", '--in=a --in=b --out=o'],
  ["{ args: ['%in', 'to:%out'], input: { replace: '%in' }, output: { replace: '%out' } }", 'a b to:o'],
  ["{ args: ['if=%'], input: { replace: '%' } }", 'if=a if=b o'],
  ["{ trailingArgs: ['%out,%out'], output: { replace: '%out' } }", 'a b o,o'],
  ["{ args: ['x'], input: (args, paths) => [paths.join(','), ...args] }", 'a,b x o'],
  ["{ output: (args, [path]) => ['into', path, ...args] }", 'into o a b'],
])('%s gives %s', async (options, expected) => {
  expect(await argumentsFor(options)).toBe(expected);
});

test('the order is: args, step args, options, appended files, trailing args', async () => {
  const options = "{ args: ['1'], trailingArgs: ['3'], output: { option: '-o' } }";
  expect(await argumentsFor(options, "{ args: ['2'], trailingArgs: ['4'] }")).toBe('1 2 -o o a b 3 4');
});

test('.with() extends a copy, and later edits of the options change nothing', async () => {
  const p = probed(
    {},
    `const args = ['1']; const base = executable('show', { args }); const more = base.with({ args: ['2'] });
     args.push('late'); chain('both').run(more.with({ output: 'none' })).run(base);`,
  );
  await p.build('both');
  expect(callsOf(p).map((call) => call.args)).toEqual([['1', '2'], ['1']]);
});

test('no argument or file name is split or expanded', async () => {
  const odd = [
    'two words',
    '*',
    '$HOME',
    '`id`',
    "it's",
    '"',
    'a;b',
    '~',
    'back\\slash',
    'new\nline',
    '%out',
    '{in}',
    'é✓',
  ];
  const p = probed(
    Object.fromEntries(odd.map((name) => [name, ''])),
    `const odd = ${JSON.stringify(odd)}; chain('x').from(odd).run(executable('show', { args: ['', ...odd] }));`,
  );
  await p.build('x');
  expect(callsOf(p)[0].args).toEqual(['', ...odd, ...odd]);
});

test('a file name is not searched for replace patterns', async () => {
  const show = "executable('show', { args: ['%in', '%out'], input: { replace: '%in' }, output: { replace: '%out' } })";
  const p = probed({ '%out$&': '' }, `chain().from('%out$&').run(${show}).to('o');`);
  await p.build({ env: { MAKE_FILES: 'o' } });
  expect(callsOf(p)[0].args).toEqual(['%out$&', 'o']);
});

test('a name that starts with a dash cannot pass for an option', async () => {
  const p = probed({ '-rf': 'text' }, "chain().from('-rf').run(copy).to('--help');");
  await p.build();
  expect(p.read('--help')).toBe('text');
});

test('stdin takes the inputs in order, and stdout gives the output byte for byte', async () => {
  const p = probed({ a: 'one\0', b: 'two' }, "chain().from('b', 'a').run(upper).to('o');");
  await p.build();
  expect(p.read('o')).toBe('TWOONE\0');
});

test("files passed as 'none', and needs, are still tracked", async () => {
  const show = "executable('show', { input: 'none', output: 'none' })";
  const p = probed({ a: '', b: '' }, `chain('x', { default: true }).from('a').run(${show}, { needs: 'b' });`);
  await p.build();
  expect((await p.build()).ran).toEqual([]);
  for (const name of ['a', 'b']) expect((await p.write(name, 'new').build()).ran).toEqual(['x']);
  expect(callsOf(p).flatMap((call) => call.args)).toEqual([]);
});

test('node_modules/.bin of the root, then of the folders above, leads PATH', async () => {
  const says = (word) => `#!/bin/sh\necho ${word} "$PATH"\n`;
  const p = probed(
    {
      'node_modules/.bin/cat': says('root'),
      '../node_modules/.bin/cat': says('no'),
      '../node_modules/.bin/up': says('above'),
    },
    "chain().run(join).to('a'); chain({ dir: 'node_modules' }).run(cmd`up > {out}`).to('../b');",
  );
  await p.build();
  const start = [p.path('node_modules/.bin'), p.path('../node_modules/.bin')].join(delimiter);
  expect(p.read('a')).toContain(`root ${start}`);
  expect(p.read('b')).toContain(`above ${start}`);
});

test('a program that another chain makes is made first', async () => {
  const p = probed(
    { 'tool.sh': '#!/bin/sh\necho made\n' },
    "chain('use').run(executable('bin/tool', { output: 'stdout' })).to('o'); chain().from('tool.sh').run(copy).to('bin/tool');",
  );
  expect((await p.build('use')).started).toEqual(['bin/tool', 'use']);
  expect(p.read('o')).toBe('made\n');
});
