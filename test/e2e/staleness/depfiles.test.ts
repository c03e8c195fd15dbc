import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { shell, why, whyOnce } from './support.ts';

describe.skipIf(lacks('cc'))('with a real compiler', () => {
  const compile = (flags = '') =>
    `chain('a').from('a.c').run(executable('cc', { args: ['-c', ${flags}], output: { option: '-o' }, depfile: 'gcc' }))`;

  test.each(['', "'-MP'"])('headers with odd names are followed (%s)', async (flags) => {
    const names = ['a b.h', 'a#b.h', 'a$b.h', 'a:b.h', 'a: b.h', 'a(b).h', 'a%b=c;.h', 'é日本.h', 'two  blanks/x.h'];
    const headers = Object.fromEntries(names.map((name) => [name, `/* ${name} */`]));
    const source = names.map((name) => `#include "${name}"\n`).join('');
    const p = project({ ...headers, 'a.c': source }, `${compile(flags)}.to('o: (1) #$.o');`);
    await whyOnce(p);
    for (const name of names) {
      p.touch(name);
      expect(await why(p)).toEqual([`a: ${name} changed`]);
    }
  });

  test('a header that has vanished is no error, and one that is no longer included no longer counts', async () => {
    const p = project(
      { 'a.c': '#include "x.h"\n', 'one/x.h': '#include "y.h"\n', 'two/x.h': '', 'one/y.h': '' },
      `${compile("'-Ione', '-Itwo'")}.to('a.o');`,
    );
    await p.build();
    p.remove('one/x.h');
    expect(await whyOnce(p)).toEqual(['a: one/x.h is gone']);
    expect(await why(p.write('one/y.h', '// changed'))).toEqual([]);
    expect(await whyOnce(p.write('two/x.h', '// changed'))).toEqual(['a: two/x.h changed']);
  });

  test('a generated header is made first, and counts by its content', async () => {
    const p = project(
      { 'a.c': '#include "gen.h"\n', in: 'int a;\n' },
      `const header = chain('h').from('in').run(cmd\`cp {in} {out}\`).to('gen.h'); ${compile()}.after(header).to('a.o');`,
    );
    await whyOnce(p, 'a');
    p.touch('in');
    expect(await whyOnce(p, 'a')).toEqual(['h: in changed']);
    expect(await whyOnce(p.write('in', 'int b;\n'), 'a')).toEqual(['a: gen.h changed', 'h: in changed']);
  });
});

const GIVEN = `chain('a').run(${shell('cp given out.d; echo > out', "depfile: 'out.d'")}).to('out');`;

test.each([
  ['continuation lines', 'out: \\\n  x \\\n  y\n'],
  ['CRLF', 'out: x \\\r\n y\r\n\r\nx:\r\n'],
  ['several targets and rules', 'out out.d : x\nout: y\n'],
  ['a comment and no last newline', '# made by: z\nout:x y'],
])('a depfile with %s is understood', async (_, given) => {
  const p = project({ given, x: '', y: '', z: '' }, GIVEN);
  await whyOnce(p);
  expect(await why(p.write('z', '1'))).toEqual([]);
  for (const name of ['x', 'y']) expect(await why(p.write(name, '1'))).toEqual([`a: ${name} changed`]);
});

test('an empty depfile names nothing', async () => {
  expect(await whyOnce(project({ given: '' }, GIVEN))).toEqual(['a: it has not run before']);
});

test('a depfile may name a file that does not exist, which counts once it appears', async () => {
  const p = project({ given: 'out: optional/x.h\n', 'optional/other.h': '' }, GIVEN);
  await whyOnce(p);
  expect(await whyOnce(p.write('optional/x.h', ''))).toEqual(['a: optional/x.h has appeared']);
});

test('a header that is removed while its step first runs reruns the step', async () => {
  const step = shell("echo 'out: inc/x.h' > out.d; ls inc > out; rm -f inc/x.h", "depfile: 'out.d'");
  const p = project({ 'inc/x.h': '' }, `chain('a').run(${step}).to('out');`);
  await p.build();
  expect([await whyOnce(p), p.read('out')]).toEqual([['a: inc/x.h is gone'], '']);
});

test('what is no depfile fails the step, with no stack trace', async () => {
  const { status, stderr } = await project({ given: '{"files": ["x"]\n}\n' }, GIVEN).run();
  expect([status, stderr]).toEqual([1, expect.stringContaining('cannot read the depfile out.d')]);
  expect(stderr).not.toContain('node:');
});
