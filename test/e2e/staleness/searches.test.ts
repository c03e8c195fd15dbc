import { describe, expect, test } from 'vitest';
import { lacks, type Project, project } from '../../support/index.ts';
import { checkout, flagOf, restored } from '../cache/setup.ts';
import { watching } from '../watch/support.ts';
import { why, whyOnce } from './support.ts';

const cc = (flags: string, depfile = 'gcc') => `cmd\`cc ${flags} -o {out} {in}\`.with({ depfile: '${depfile}' })`;
const preprocess = (flags = '') => `chain('a').from('src/a.c').run(${cc(`-E -P ${flags}`)}).to('out/a.i');`;
const lastLine = (p: Project) => p.read('out/a.i').trim().split('\n').at(-1);

const TESTS = '#if __has_include("local.h")\nlocal\n#else\nplain\n#endif\n';

describe.skipIf(lacks('cc', 'ar'))('what a compiler or linker searches for', () => {
  test("a system header counts, even where the script's own flags have -MMD", async () => {
    const tree = { 'src/a.c': '#include <lib.h>\n', 'vendor/lib.h': '#include "inner.h"\n', 'vendor/inner.h': '1' };
    const p = project(tree, preprocess('-MMD -isystem vendor'));
    await p.build();
    expect([await why(p.write('vendor/inner.h', '22')), lastLine(p)]).toEqual([['a: vendor/inner.h changed'], '22']);
  });

  test('a link among the system headers counts, though gcc lists only its target', async () => {
    const p = project({ 'src/a.c': '#include <library.h>\n', 'vendor/1.h': '1', 'vendor/2.h': '22' });
    await p.script(preprocess(`-isystem ${p.path('vendor')}`)).exec('ln', '-s', '1.h', 'vendor/library.h');
    await p.build();
    await p.exec('ln', '-sf', '2.h', 'vendor/library.h');
    expect([await why(p), lastLine(p)]).toEqual([['a: vendor/library.h changed'], '22']);
  });

  test('a new header counts just where it would be found first', async () => {
    const source = '#include <iso646.h>\n#define NAME "named.h"\n#include NAME\n#include "deep/x.h"\n';
    const tree = { 'src/a.c': source, 'mid/deep/x.h': 'mid', 'late/named.h': '' };
    const p = project(tree, preprocess('-Iearly -I mid -Ilate'));
    await p.build();
    for (const name of ['late/deep/x.h', 'early/deep/other.h', 'src/iso646.h', 'deep/x.h']) p.write(name, '');
    expect(await why(p)).toEqual([]);
    for (const name of ['early/deep/x.h', 'src/deep/x.h', 'late/iso646.h', 'mid/named.h'])
      expect(await why(p.write(name, name))).toEqual([`a: ${name} has appeared`]);
    expect([await why(p), lastLine(p)]).toEqual([[], 'src/deep/x.h']);
  });

  test.each([
    ['moved', '[ -d early ] || mv spare early'],
    ['linked', 'ln -sfn spare early'],
  ])('an old header counts if its folder is %s into place while the step runs', async (_, arrive) => {
    const tree = { 'src/a.c': '#include <deep/x.h>\n', 'late/deep/x.h': 'late', 'spare/deep/x.h': 'early' };
    const wrapper = `#!/bin/sh\ncc "$@" && sleep 0.1 && { ${arrive}; }\n`;
    const p = project({ ...tree, wrapper }, preprocess('-Iearly -Ilate').replace('`cc ', '`./wrapper '));
    await p.exec('chmod', '+x', 'wrapper');
    await p.build();
    expect([await why(p), lastLine(p)]).toEqual([['a: early/deep/x.h changed while the step last ran'], 'early']);
    expect(await why(p)).toEqual([]);
  });

  test('a file that __has_include asks for counts as it comes and goes, in records, in the cache and in a watcher', async () => {
    const p = project({ 'src/a.c': TESTS }, preprocess());
    await p.build(flagOf(p));
    const other = checkout(p);
    expect(restored(await other.build(flagOf(p)))).toEqual(['a']);
    expect([(await other.write('src/local.h', '').build(flagOf(p))).ran, lastLine(other)]).toEqual([['a'], 'local']);
    other.remove('src/local.h');
    expect([restored(await other.build(flagOf(p))), lastLine(other)]).toEqual([['a'], 'plain']);
    const w = await watching(p, 'a');
    expect([await w.round(() => p.write('src/local.h', '')), lastLine(p)]).toEqual([['a'], 'local']);
  });

  test('headers that chains make cause no extra run and no cycle', async () => {
    const source = '#include <stdio.h>\n#include "first.h"\n#if 0\n#include "later.h"\n#endif\n';
    const p = project(
      { 'src/a.c': source, in: 'int a;\n' },
      `const copy = cmd\`cp {in} {out}\`;
       const first = chain('first').from('in').run(copy).to('gen/first.h');
       const a = chain('a').from('src/a.c').run(${cc('-E -Igen -Iout -Ifolder')}).after(first).to('out/a.i');
       chain('later').from(a).run(copy).to('gen/later.h');
       chain('object').from(a).run(copy).to('out/bits/a.o');
       chain('folder').from(a).run(copy).to('folder/');`,
    );
    expect(await whyOnce(p)).toHaveLength(5);
  });

  test('a header inside a precompiled one counts, when that is only ordered, and so does its coming and going', async () => {
    const object = (after: string) => `chain('a').from('a.c').run(${cc('-S')})${after}.to('a.s');`;
    const tree = {
      'a.c': '#include "all.h"\nint a = VALUE;\n',
      'all.h': '#include "x.h"\n',
      'x.h': '#define VALUE 111\n',
    };
    const p = project(tree, object(''));
    await p.build();
    p.script(`const pch = chain('pch').from('all.h').run(${cc('')}).to('all.h.gch'); ${object('.after(pch)')}`);
    expect(await whyOnce(p)).toEqual(['a: all.h.gch has appeared', 'pch: it has not run before']);
    expect(await why(p.write('x.h', '#define VALUE 222\n'))).toEqual(['a: all.h.gch changed', 'pch: x.h changed']);
    expect(p.read('a.s')).toContain('222');
    await p.script(object('')).write('x.h', '#define VALUE 333\n').build();
    expect(p.read('a.s')).toContain('333');
  });

  test('a library that -l finds counts, and so does one that newly comes before it', async () => {
    const link = "cmd`cc -o {out} {in} -Learly '-Lmy libs' -lfoo`.with({ depfile: 'ld' })";
    const p = project(
      { 'main.c': 'int foo(void); int main(void) { return foo(); }', 'my libs/.keep': '', 'early/.keep': '' },
      `chain('app').from('main.c').run(${link}).to('out/app');`,
    );
    const install = async (library: string, value: number) => {
      p.write('../foo.c', `int foo(void) { return ${value}; }`);
      await p.exec('sh', '-c', 'cc -c ../foo.c -o ../foo.o && ar rcs "$0" ../foo.o', library);
      return [await whyOnce(p, flagOf(p)), (await p.spawn('out/app').exit()).status];
    };
    await install('my libs/libfoo.a', 1);
    expect(await install('my libs/libfoo.a', 2)).toEqual([['app: my libs/libfoo.a changed'], 2]);
    expect(await install('early/libfoo.a', 3)).toEqual([['app: early/libfoo.a has appeared'], 3]);
  });
});
