import { chmodSync, mkdirSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { BIN, lacks, type Project, project } from '../../support/index.ts';
import { COPY, cacheOf, checkout, filesUnder, flagOf, restored, shell, warnings } from './setup.ts';

test('going to other content and back runs nothing, and leaves the step up to date', async () => {
  const p = project({ 'a.txt': 'one' }, COPY);
  expect((await p.build(flagOf(p))).ran).toEqual(['copy']);
  expect((await p.write('a.txt', 'two').build(flagOf(p))).ran).toEqual(['copy']);
  const back = await p.write('a.txt', 'one').build(flagOf(p));
  expect([back.ran, restored(back), p.read('out/a.txt')]).toEqual([[], ['copy'], 'one']);
  expect(back.eventsOf('build-end')).toMatchObject([{ ran: 0, restored: 1 }]);
  expect(back.started).toEqual(['copy']);
  expect((await p.build()).started).toEqual([]);
  await p.run('--clean');
  expect(p.exists('out/a.txt')).toBe(false);
});

test('the default folder is in the user’s cache folder, and nothing is stored unless asked for', async () => {
  const p = project({ 'a.txt': 'one' }, COPY);
  const options = { env: { XDG_CACHE_HOME: cacheOf(p) } };
  const folder = join(cacheOf(p), 'tsbuild/outputs');
  await p.build(options);
  expect(filesUnder(folder)).toEqual([]);
  await checkout(p).build('--cache', options);
  expect(filesUnder(join(folder, 'ac'))).toHaveLength(1);
  expect(restored(await checkout(p).build('--cache', 'copy', options))).toEqual(['copy']);
});

describe('a second checkout', () => {
  const script = (word = 'x', step = '{}') => shell(`cat "$1" > "$2" # ${word}`, { step });
  const STEP = "{ needs: ['need.txt', 'folder'], env: { A: '1' }, key: 1 }";
  const changes: Record<string, (p: Project) => unknown> = {
    'an input': (p) => p.write('a.txt', 'two'),
    'the mode of an input': (p) => chmodSync(p.path('a.txt'), 0o600),
    'a needed file': (p) => p.write('need.txt', 'other'),
    'a name in an input folder': (p) => p.write('folder/y', 'x').remove('folder/x'),
    'an argument': (p) => p.script(script('y', STEP)),
    'a variable': (p) => p.script(script('x', STEP.replace("'1'", "'2'"))),
    'the key': (p) => p.script(script('x', STEP.replace('key: 1', 'key: 2'))),
  };

  test('hits, and misses for each thing that differs', async () => {
    const p = project({ 'a.txt': 'one', 'need.txt': 'need', 'folder/x': 'x' }, script('x', STEP));
    await p.build(flagOf(p));
    const same = checkout(p);
    chmodSync(same.path('a.txt'), 0o664);
    expect(restored(await same.build(flagOf(p)))).toEqual(['make']);
    for (const [what, change] of Object.entries(changes)) {
      const other = checkout(p);
      change(other);
      expect((await other.build(flagOf(p))).ran, what).toEqual(['make']);
    }
  });

  test('sees what a step wrote to an input that an earlier lookup shared, even through a restored step', async () => {
    const p = project({ 'a.txt': 'old', 'b.txt': 'b', 'next.txt': 'old' }).script(`
      const cp = executable('cp');
      const first = chain('first').from('a.txt').run(cp).to('out/first');
      const edit = chain('edit').after(first).run(executable('sh', { args: ['-c', 'cat next.txt > a.txt'] }));
      const between = chain('between').after(edit).from('b.txt').run(cp).to('out/between');
      chain('last').after(between).from('a.txt').run(cp).to('out/last');`);
    await p.build(flagOf(p));
    const other = checkout(p).write('next.txt', 'new');
    // A file that has just been written is read again anyway.
    await expect.poll(() => Date.now() - statSync(other.path('a.txt')).ctimeMs).toBeGreaterThan(100);
    expect(restored(await other.build(flagOf(p)))).toEqual(['between', 'first']);
    expect(other.read('out/last')).toBe('new');
  });

  test.skipIf(lacks('strace'))('reads an input once, and does not stat it for each step that shares it', async () => {
    const p = project({ 'shared.txt': '' }).script(`
      for (let n = 0; n < 12; n++) chain().from('shared.txt').run(executable('cp')).to('out/' + n);`);
    await p.build(flagOf(p));
    const other = checkout(p);
    await expect.poll(() => Date.now() - statSync(other.path('shared.txt')).ctimeMs).toBeGreaterThan(100);
    await other.exec('strace', '-o', '../calls', '-e', 'trace=%%stat,openat', process.execPath, BIN, flagOf(p));
    const calls = other.read('../calls').match(/^\w+(?=.*shared\.txt)/gm) ?? [];
    expect([other.exists('out/11'), calls.filter((call) => call === 'openat').length]).toEqual([true, 1]);
    expect(calls.length).toBeLessThan(12);
  });

  test('goes by the content of the program, and not by where PATH finds it', async () => {
    const p = project({ 'a.txt': 'one' }, COPY.replace("'cp'", "'tool'"));
    const withTool = (folder: string, version: string) => {
      p.write(`../${folder}/tool`, `#!/bin/sh\necho ${version} > "$2"`);
      return checkout(p).build(flagOf(p), { env: { PATH: `${p.path(`../${folder}`)}:${process.env.PATH}` } });
    };
    await withTool('here', '1');
    expect(restored(await withTool('there', '1'))).toEqual(['copy']);
    expect((await withTool('here', '2')).ran).toEqual(['copy']);
  });

  test('misses for another version of an npm package whose stub is the same', async () => {
    const tree = {
      'a.txt': '',
      'node_modules/tool/bin/cli': '#!/bin/sh\ncp "$@"',
      'node_modules/tool/package.json': '1',
    };
    const p = project(tree, COPY.replace("'cp'", "'tool'"));
    mkdirSync(p.path('node_modules/.bin'));
    symlinkSync('../tool/bin/cli', p.path('node_modules/.bin/tool'));
    await p.build(flagOf(p));
    expect(restored(await checkout(p).build(flagOf(p)))).toEqual(['copy']);
    expect((await checkout(p).write('node_modules/tool/package.json', '2').build(flagOf(p))).ran).toEqual(['copy']);
  });

  test('does not get an output that holds the first one’s path', async () => {
    const p = project({ 'a.txt': '' }, shell('pwd > "$2"'));
    await p.build(flagOf(p));
    const other = checkout(p);
    await other.build(flagOf(p));
    expect(other.read('out')).toBe(`${other.root}\n`);
    p.remove('out');
    expect([restored(await p.build(flagOf(p))), p.read('out')]).toEqual([['make'], `${p.root}\n`]);
  });
});

test('one byte counts in a source so large that the records only sample it', async () => {
  const p = project({ 'a.txt': '' }, shell('cksum < "$1" > "$2"'));
  const fill = (byte: string) => {
    writeFileSync(p.path('a.txt'), `${'\0'.repeat(500_000)}${byte}`);
    truncateSync(p.path('a.txt'), 65 * 1024 * 1024);
    return p.build(flagOf(p));
  };
  await fill('a');
  expect((await fill('b')).ran).toEqual(['make']);
  expect(restored(await fill('a'))).toEqual(['make']);
});

describe.skipIf(lacks('cc'))('headers', () => {
  const script = (...args: string[]) => `
    const cc = executable('cc', { args: [${args}], output: { option: '-o' }, depfile: 'gcc' });
    chain('app').from('src/main.c').run(cc).to('out/app');`;
  const sources = {
    'src/main.c': '#include <iso646.h>\n#include "deep/value.h"\nint main(void) { return VALUE bitor 0; }',
    'late/deep/value.h': '#define VALUE 1',
  };
  const INCLUDES = ["'-Iearly'", "'-I'", "'late'"];
  const answer = async (p: Project) => (await p.spawn('out/app').exit()).status ?? undefined;

  test('each content of a header has its own variant, and a restored step knows its headers', async () => {
    const p = project(sources, script(...INCLUDES));
    await p.build(flagOf(p));
    expect((await p.write('late/deep/value.h', '#define VALUE 2').build(flagOf(p))).ran).toEqual(['app']);
    const other = checkout(p);
    expect([restored(await other.build(flagOf(p))), await answer(other)]).toEqual([['app'], 2]);
    other.write('late/deep/value.h', '#define VALUE 1');
    expect([restored(await other.build(flagOf(p))), await answer(other)]).toEqual([['app'], 1]);
    expect((await other.build()).started).toEqual([]);
    expect((await other.write('late/deep/value.h', '#define VALUE 3').build()).ran).toEqual(['app']);
  });

  test.each([
    ['in a folder earlier on the path', 'early/deep/value.h', '#define VALUE 4', 4],
    ['beside the source', 'src/deep/value.h', '#define VALUE 5', 5],
    ['over one of the system', 'late/iso646.h', '#define bitor + 5 +', 6],
  ])('a new header %s misses', async (_, name, text, value) => {
    const p = project(sources, script(...INCLUDES));
    await p.build(flagOf(p));
    const other = checkout(p).write(name, text);
    expect([(await other.build(flagOf(p))).ran, await answer(other)]).toEqual([['app'], value]);
    expect(restored(await checkout(other).build(flagOf(p)))).toEqual(['app']);
  });

  test('a new header that nothing includes still hits, and so do absolute folders and mapped debug paths', async () => {
    const flags = ["'-g'", "'-ffile-prefix-map=' + process.cwd() + '=.'", "'-I' + process.cwd() + '/late'"];
    const p = project(sources, script(...flags));
    await p.build(flagOf(p));
    const run = await checkout(p).write('late/deep/other.h', '').write('src/new.h', '').build(flagOf(p));
    expect([restored(run), warnings(run)]).toEqual([['app'], []]);
  });
});

describe('what stays out', () => {
  const WRITE = 'cat "$1" > "$2"';
  const FUNCTION = `import { copyFileSync } from 'node:fs';
    chain('make', OPTIONS).from('a.txt').call(({ inputs, output }) => copyFileSync(inputs[0], output)).to('out');`;
  const REMOTE = `import { chain, executable, local } from 'tsbuild';
    const machine = { name: 'far', remote: true, identify: async () => 'its settings', run: (command) => local.run(command) };`;
  const never = {
    'cache: false': shell(WRITE, { options: '{ cache: false }' }),
    always: shell(WRITE, { options: '{ cache: true, always: true }' }),
    keepOutput: shell(WRITE, { options: '{ cache: true }', step: '{ keepOutput: true }' }),
    terminal: shell(WRITE, { options: '{ cache: true }', step: '{ terminal: true }' }),
    'a stream': shell(WRITE, { options: '{ cache: true }', step: "{ stdin: (async function* () { yield 'x'; })() }" }),
  };
  const byChoice = {
    'a function': (options: string) => FUNCTION.replace('OPTIONS', options),
    'no output': (options: string) => shell('true', { to: '', options }),
    onLine: (options: string) => shell(WRITE, { options, step: '{ onLine() {} }' }),
    'a remote machine': (options: string) => REMOTE + shell(WRITE, { options, step: '{ machine }' }),
  };

  test.each(Object.entries(never))('%s is never stored', async (_, script) => {
    const p = project({ 'a.txt': 'one' }, script);
    expect((await p.build(flagOf(p))).ran).toEqual(['make']);
    expect(filesUnder(cacheOf(p))).toEqual([]);
  });

  test.each(Object.entries(byChoice))('%s is cached only with cache: true', async (_, script) => {
    const p = project({ 'a.txt': 'one' }, script('{}'));
    await p.build(flagOf(p), 'make');
    expect(filesUnder(cacheOf(p))).toEqual([]);
    await checkout(p.script(script('{ cache: true }'))).build(flagOf(p), 'make');
    expect(restored(await checkout(p).build(flagOf(p), 'make'))).toEqual(['make']);
  });

  test('cache: false does not take what another script stored', async () => {
    const p = project({ 'a.txt': 'one' }, shell(WRITE));
    await p.build(flagOf(p));
    expect((await checkout(p).script(never['cache: false']).build(flagOf(p))).ran).toEqual(['make']);
  });

  test('a failed step is not stored', async () => {
    const p = project({ 'a.txt': 'one' }, shell(`${WRITE}; exit 3`));
    expect((await p.run(flagOf(p))).status).toBe(1);
    expect(filesUnder(cacheOf(p))).toEqual([]);
  });

  test.each(['two', 'one'])('nor is one whose input was written meanwhile, ending as "%s"', async (last) => {
    const p = project({ 'a.txt': 'one' });
    const gate = p.gate();
    const run = p.script(`chain().from('a.txt').run(${gate}).to('out');`).start(flagOf(p));
    const call = await gate.entered();
    p.write('a.txt', 'two').write('a.txt', last).touch('a.txt');
    call.release();
    expect((await run.exit()).status).toBe(0);
    expect(filesUnder(cacheOf(p))).toEqual([]);
  });

  test('-B runs the step, and its result replaces the stored one', async () => {
    const p = project({ 'a.txt': '' }, shell('echo $UNTRACKED > "$2"'));
    await p.build(flagOf(p), { env: { UNTRACKED: 'old' } });
    expect((await p.build(flagOf(p), '-B', { env: { UNTRACKED: 'new' } })).ran).toEqual(['make']);
    p.remove('out');
    expect([restored(await p.build(flagOf(p))), p.read('out')]).toEqual([['make'], 'new\n']);
  });

  test('-n and -q restore nothing', async () => {
    const p = project({ 'a.txt': 'one' }, COPY);
    await p.build(flagOf(p));
    const other = checkout(p);
    expect((await other.run(flagOf(p), '-n')).stdout).toContain('cp a.txt out/a.txt');
    expect([(await other.run(flagOf(p), '-q')).status, other.exists('out')]).toEqual([1, false]);
  });
});

test('the cache is loaded only when it is on and a step is stale', async () => {
  // It is alone in using p-limit among what a local build reaches.
  const probe = `process.on('exit', () => console.error(Object.keys(require.cache).join()));`;
  const p = project({ 'a.txt': 'one', '../probe.cjs': probe }, COPY);
  const loads = async (...flags: string[]) =>
    (await p.exec(process.execPath, '-r', '../probe.cjs', BIN, ...flags)).stderr.includes('p-limit');
  expect([await loads(), await loads(flagOf(p)), await loads(flagOf(p), '-B')]).toEqual([false, false, true]);
});
