import { expect, test } from 'vitest';
import { why, whyOnce } from '../e2e/staleness/support.ts';
import { lacks, type Project, project } from '../support/index.ts';

const tool = (line: string, depfile = "'gcc'") => `cmd\`${line}\`.with({ depfile: ${depfile} })`;
const statusOf = async (p: Project) => (await p.spawn('./app').exit()).status;

test.skipIf(lacks('g++'))('g++ with modules: an importer follows modules, partitions and header units', async () => {
  const p = project(
    {
      'unit.h': 'inline int unit() { return 1; }\n',
      'part.cc': 'export module m:part;\nexport inline int part() { return 2; }\n',
      'm.cc': 'export module m;\nexport import :part;\n',
      'main.cc': 'import m;\nimport "unit.h";\nint main() { return unit() + part(); }\n',
    },
    `const cxx = ${tool('g++ -std=c++20 -fmodules-ts -c -o {out} {in}')};
     const unit = chain('unit').from('unit.h')
       .run(${tool('g++ -std=c++20 -fmodules-ts -x c++-header {in}')}, { makes: 'gcm.cache/,/unit.h.gcm' });
     const part = chain('part').from('part.cc').run(cxx, { makes: 'gcm.cache/m-part.gcm' }).to('part.o');
     const m = chain('m').from('m.cc').run(cxx, { makes: 'gcm.cache/m.gcm' }).after(part).to('m.o');
     chain('main').from('main.cc').run(cxx).after(m, unit).to('main.o');
     chain('app').from('main.o', 'm.o', 'part.o').run(cmd\`g++ -o {out} {in}\`).to('app');`,
  );
  await whyOnce(p);
  expect(await whyOnce(p.write('unit.h', 'inline int unit() { return 10; }\n'))).toContain(
    'main: gcm.cache/,/unit.h.gcm changed',
  );
  p.write('part.cc', 'export module m:part;\nexport inline int part() { return 20; }\n');
  expect([await whyOnce(p), await statusOf(p)]).toEqual([
    expect.arrayContaining(['m: gcm.cache/m-part.gcm changed']),
    30,
  ]);
});

test.skipIf(lacks('g++', 'clang++')).each(['g++', 'clang++'])(
  "%s: a header counts that comes before one of the C++ library's own",
  async (compiler) => {
    const p = project(
      { 'a.cc': '#include <vector>\n#include <cstdlib>\n', 'inc/x.h': '' },
      `chain('a').from('a.cc').run(${tool(`${compiler} -E -Iinc -o {out} {in}`)}).to('a.ii');`,
    );
    await whyOnce(p, '--cache=../cache');
    p.remove('a.ii');
    expect((await p.build('--cache=../cache')).ran).toEqual([]);
    p.write('inc/stddef.h', '#include_next <stddef.h>\nint shadow;\n');
    expect(await whyOnce(p, '--cache=../cache')).toEqual(['a: inc/stddef.h has appeared']);
    expect(p.read('a.ii')).toContain('int shadow;');
  },
);

test.skipIf(lacks('clang'))('clang: a precompiled header that is only ordered counts', async () => {
  const p = project(
    { 'a.c': 'int main(void) { return VALUE; }\n', 'all.h': '#include "x y.h"\n', 'x y.h': '#define VALUE 1\n' },
    `const pch = chain('pch').from('all.h').run(${tool('clang -x c-header -o {out} {in}')}).to('../all.pch');
     chain('a').from('a.c').run(${tool('clang -include-pch ../all.pch -o {out} {in}')}).after(pch).to('app');`,
  );
  await whyOnce(p);
  expect([await whyOnce(p.write('x y.h', '#define VALUE 2\n')), await statusOf(p)]).toEqual([
    [expect.stringMatching(/^a: /), 'pch: x y.h changed'],
    2,
  ]);
});

test.skipIf(lacks('rustc'))(
  'rustc: modules and included files count, and its notes on variables are no files',
  async () => {
    const main = 'mod m; const T: &str = include_str!("a b.txt"); const E: Option<&str> = option_env!("NOTE");';
    const p = project(
      { 'lib.rs': main, 'm.rs': '', 'a b.txt': '', other: '' },
      `chain('a', { env: { NOTE: 'x: other \\\\' } }).from('lib.rs')
       .run(${tool('rustc -Awarnings --crate-type=lib --emit=metadata={out} {in}', "{ option: '--emit=dep-info=' }")}).to('a.rmeta');`,
    );
    await whyOnce(p);
    expect(await why(p.write('other', '1'))).toEqual([]);
    for (const name of ['m.rs', 'a b.txt']) expect(await why(p.write(name, '// 1'))).toEqual([`a: ${name} changed`]);
  },
);

test.skipIf(lacks('rustc'))('rustc: a variable that the code reads counts, with the cache too', async () => {
  const p = project(
    { 'lib.rs': 'pub const E: Option<&str> = option_env!("NOTE");' },
    `chain('a').from('lib.rs')
     .run(${tool('rustc --crate-type=lib --emit=metadata={out} {in}', "{ option: '--emit=dep-info=' }")}).to('a.rmeta');`,
  );
  const build = async (NOTE?: string) =>
    (await p.build(`--cache=${p.outside}/cache`, { env: { NOTE } }))
      .eventsOf('step-start')
      .map(({ reason }) => reason.text);
  await build();
  expect(await build()).toEqual([]);
  expect(await build('first-note')).toEqual(['the variable NOTE changed']);
  expect(await build('first-note')).toEqual([]);
  expect(p.read('.tsbuild/records')).not.toContain('first-note');
  p.remove('.tsbuild');
  await build('second-note');
  expect(p.read('a.rmeta')).toContain('second-note');
});

test.skipIf(lacks('protoc'))('protoc: an import counts, and so does one that newly comes before it', async () => {
  const proto = (body: string) => `syntax = "proto3";\n${body}\n`;
  const p = project(
    { 'src/a.proto': proto('import "b.proto"; message A { B b = 1; }'), 'lib/b.proto': proto('message B {}') },
    `chain('a').from('src/a.proto')
       .run(${tool('protoc -Isrc --proto_path=lib --cpp_out={out} {in}', "{ option: '--dependency_out=' }")}).to('gen/');`,
  );
  await whyOnce(p);
  expect(await why(p.write('lib/b.proto', proto('message B { }')))).toEqual(['a: lib/b.proto changed']);
  expect(await whyOnce(p.write('src/b.proto', proto('message B {}')))).toEqual(['a: src/b.proto has appeared']);
});

test.skipIf(lacks('gfortran'))(
  'gfortran: a module counts for its users, and not for the source that defines it',
  async () => {
    const module = (value: number) => `module m\ninteger, parameter :: v = ${value}\nend module\n`;
    const p = project(
      { 'm.f90': module(1), 'main.f90': 'module own\nend module\nprogram p\nuse own\nuse m\ncall exit(v)\nend\n' },
      `const m = chain('m').from('m.f90').run(${tool('gfortran -cpp -c -o {out} {in}')}, { makes: 'm.mod' }).to('m.o');
     chain('app').from('main.f90').run(${tool('gfortran -cpp -o {out} {in}')}).after(m).to('app');`,
    );
    await whyOnce(p);
    expect([await whyOnce(p.write('m.f90', module(2))), await statusOf(p)]).toEqual([
      ['app: m.mod changed', 'm: m.f90 changed'],
      2,
    ]);
  },
);

test.skipIf(lacks('cc', 'ld.gold', 'ld.lld', 'mold'))(
  'each linker lists its libraries, whatever temporary objects it reads',
  async () => {
    const lines = {
      bfd: 'cc -flto -o {out} {in}',
      gold: 'cc -fuse-ld=gold -flto -o {out} {in}',
      lld: 'cc -fuse-ld=lld -o {out} {in}',
      mold: 'cc -fuse-ld=mold -o {out} {in}',
      ld: 'ld -shared -u foo -o {out}',
    };
    const chains = Object.entries(lines).map(
      ([name, line]) =>
        `chain('${name}')${name === 'ld' ? '' : ".from('main.c')"}.run(${tool(`${line} '-Lmy libs' -lfoo`, "'ld'")}).to('out/${name}');`,
    );
    const p = project(
      { 'main.c': 'int foo(void); int main(void) { return foo(); }', 'my libs/x': '' },
      chains.join('\n'),
    );
    const compile = (value: number, line: string) =>
      p.write('foo.c', `int foo(void) { return ${value}; }`).exec('sh', '-c', `cc -fPIC -c foo.c && ${line}`);
    const all = (reason: string) =>
      Object.keys(lines)
        .map((name) => `${name}: my libs/${reason}`)
        .sort();
    await compile(1, 'ar rcs "my libs/libfoo.a" foo.o');
    await whyOnce(p);
    await compile(2, 'ar rcs "my libs/libfoo.a" foo.o');
    expect(await why(p)).toEqual(all('libfoo.a changed'));
    await compile(3, 'cc -shared -o "my libs/libfoo.so" foo.o');
    expect(await whyOnce(p)).toEqual(all('libfoo.so has appeared'));
  },
);

test.skipIf(lacks('clang', 'ld64.lld-14'))(
  "a linker for Apple's systems lists its libraries in its own format",
  async () => {
    const link = 'ld64.lld-14 -dylib -arch x86_64 -platform_version macos 11 11';
    const p = project(
      { 'early/x': '', 'vendor/x': '' },
      `chain('a').run(${tool(`${link} -Learly -Lvendor -lfoo -o {out}`, "'ld'")}).to('a.dylib');`,
    );
    const install = async (folder: string, name: string) => {
      const line = `clang -target x86_64-apple-macos11 -c foo.c && ${link} -o ${folder}/libfoo.dylib foo.o`;
      await p.write('foo.c', `int ${name} = 1;`).exec('sh', '-c', line);
      return whyOnce(p);
    };
    await install('vendor', 'one');
    expect(await install('vendor', 'two')).toEqual(['a: vendor/libfoo.dylib changed']);
    expect(await install('early', 'two')).toEqual(['a: early/libfoo.dylib has appeared']);
  },
);
