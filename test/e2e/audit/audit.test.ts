import { cpSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { copyLua, lacks, lacksLua, luaScript, type Project, project, REPOSITORY } from '../../support/index.ts';

/** The findings, each as `kind file`. */
async function audit(p: Project, ...args: string[]) {
  const run = await p.run('--audit', '--json', ...args);
  const found = run.events.filter((event) => event.type === 'audit-finding').map(({ kind, file }) => `${kind} ${file}`);
  if (found.length === 0) expect(run.status, run.output).toBe(0);
  else expect(run.status).toBe(1);
  return found;
}

/** A script whose one chain runs a shell line, with `in.txt` as `$0` and its output as `$1`. */
const running = (line: string, options = '{}') =>
  `chain('job').from('in.txt').run(executable('sh', { args: ['-c', ${JSON.stringify(line)}] }), ${options}).to('out.txt');`;
const FILES = { 'in.txt': 'in', 'other.txt': 'other', 'sub/deep/x.txt': 'x', 'sub/tool': '#!/bin/sh\n' };

function example(name: string): Project {
  const p = project();
  cpSync(`${REPOSITORY}/fixtures/${name}`, p.root, {
    recursive: true,
    filter: (path) => !/\/(build|\.tsbuild|node_modules)$/.test(path),
  });
  symlinkSync(`${REPOSITORY}/node_modules`, p.path('node_modules'));
  return p;
}

test('without strace it says so, and runs nothing', async () => {
  const p = project(FILES, running('cp $0 $1'));
  const run = await p.run('--audit', { env: { PATH: p.tmp } });
  expect(run).toMatchObject({ status: 2, stderr: expect.stringContaining('needs strace, which is not installed') });
  expect(p.exists('out.txt')).toBe(false);
});

describe.skipIf(process.platform !== 'linux' || lacks('strace', 'cc'))('under strace', () => {
  test('a finding names the line and the option, and adding that option ends it', async () => {
    const line = 'cat ../other.txt > $1; echo > side.log';
    const p = project(FILES, `\n${running(line, "{ dir: 'sub' }")}`);
    const run = await p.run('--audit');
    expect(run.stdout.split('\n')).toEqual([
      'tsbuild.config.ts:2: job (sh) read other.txt without declaring it',
      "  add to the step's options: needs: ['../other.txt']",
      'tsbuild.config.ts:2: job (sh) wrote sub/side.log without declaring it',
      "  add to the step's options: makes: ['side.log']",
      '',
    ]);
    expect(run).toMatchObject({ status: 1, stderr: expect.stringMatching(/audit: 2 findings in 1 step\n$/) });
    p.script(running(line, "{ dir: 'sub', needs: ['../other.txt'], makes: ['side.log'] }"));
    expect(await audit(p)).toEqual([]);
    expect((await p.build()).ran).toEqual([]);
    expect(p.list('../tmp')).toEqual([]);
  });

  test.each([
    ['a child that changed directory', '(cd sub && sh -c "cd deep; cat x.txt")', ['read sub/deep/x.txt']],
    ['a program of the project', '(cd sub; ./tool)', ['read sub/tool']],
    ['a rename in another directory', '(cd sub; echo > a; mv a deep/b)', ['write sub/deep/b']],
    ['a link', '(cd sub; ln -s nowhere l); ln other.txt h', ['write h', 'read other.txt', 'write sub/l']],
    ['a write to a source', 'echo >> $0', ['write in.txt']],
    ['a file opened both ways and only read', 'sleep 0.1; cat 0<> other.txt', ['read other.txt']],
    ['a manifest that a plain command reads', 'cat package.json', ['read package.json']],
    ['scratch files', 'echo > t; cat t; rm t; mkdir d; echo > d/t; rm -r d', []],
    ['a listing, and a file that is not there', 'ls -R; cat none || :', []],
    ['caches and packages', 'mkdir .cache; echo > .cache/x; cat node_modules/p/index.js', []],
    [
      "Node's look at package.json",
      `'${process.execPath}' node_modules/p/index.js; '${process.execPath}' -r ./in.txt -e 0`,
      [],
    ],
    ['a background process that stays', 'sleep 1000 > /dev/null 2>&1 & :', []],
  ])('%s', async (_, line, findings) => {
    const tree = { ...FILES, 'in.txt': '', 'package.json': '{}', 'node_modules/p/index.js': '' };
    expect(await audit(project(tree, running(`${line}; cp $0 $1`)))).toEqual(findings);
  });

  test.each(['a "b", c', 'x>y<z', 'back\\slash', 'line\nbreak', '語é', 'a) = 3'])('the name %j', async (name) => {
    const p = project({ ...FILES, [`d/${name}/${name}`]: '' }, running('(cd d/*; cat -- *; echo > t; mv t u) > $1'));
    expect((await audit(p)).sort()).toEqual([`read d/${name}/${name}`, `write d/${name}/u`]);
  });

  test('folders, globs, links and --audit-ignore cover what they should', async () => {
    const line = 'cat sub/deep/x.txt other.txt > $1';
    const p = project(FILES, running(line, "{ needs: ['sub', glob('oth*')] }"));
    expect(await audit(p)).toEqual([]);
    symlinkSync('other.txt', p.path('link'));
    expect(await audit(p.script(running(line, "{ needs: ['link'] }")))).toEqual(['read sub/deep/x.txt']);
    expect(await audit(p.script(running(line)), '--audit-ignore', 'sub', '--audit-ignore', 'o*.txt')).toEqual([]);
  });

  test('a generated header that only the depfile knows needs a dependency, however often it has been built', async () => {
    const script = (order: string) => `const header = chain('header').from('in.txt').run(executable('cp')).to('gen.h');
      chain('object').from('a.c')${order}.run(executable('cc', { args: ['-c'], output: { option: '-o' }, depfile: 'gcc' })).to('a.o');`;
    const p = project({ 'in.txt': '', 'a.c': '#include "gen.h"\n#include "a.h"', 'a.h': '' }, script(''));
    expect(await audit(p, 'object')).toEqual(['order gen.h']);
    await p.build('header');
    await p.build();
    const run = await p.run('--audit');
    expect(run.stdout).toMatch(/^\S+ object \(cc\) read gen.h with no dependency on "header", which makes it\n.*\n$/);
    expect(await audit(p.script(script('.after(header)')))).toEqual([]);
  });

  test('order alone does not declare a generated input', async () => {
    const maker = `const gen = chain().from('in.txt').run(executable('cp')).to('gen.txt');`;
    const p = project(FILES, maker + running('cat gen.txt > $1').replace('.run(', '.after(gen).run('));
    expect(await audit(p)).toEqual(['read gen.txt']);
  });

  test("a function step's commands are traced, and what it tracks is declared", async () => {
    const p = project(
      FILES,
      `chain('f').call(async ({ exec, track }) => { await exec(cmd\`cat in.txt other.txt\`); track('in.txt'); });`,
    );
    expect(await audit(p, 'f')).toEqual(['read other.txt']);
  });

  test.each([
    ['c', ['stats', 'test']],
    ['web', []],
    ['data', []],
  ])('the %s example has nothing to report', async (name, targets) => {
    const run = await example(name).run('--audit', ...targets);
    expect(run).toMatchObject({ status: 0, stderr: expect.stringMatching(/nothing undeclared in [1-9]/) });
  });

  test('the examples with a declaration taken out', async () => {
    const without = (p: Project, text: string) => p.script(p.read('tsbuild.config.ts').replace(text, ''));
    expect(await audit(without(example('web'), "sources, 'tsconfig.json'"), 'assets')).toEqual([
      'read src/words.ts',
      'read tsconfig.json',
    ]);
    expect(await audit(without(example('c'), ", depfile: 'gcc'"), 'build/stats.o')).toEqual(['read include/stats.h']);
  });

  test.skipIf(lacksLua())('Lua has nothing to report', async () => {
    const p = project({}, luaScript({ flags: ['-O0', '-DLUA_USE_POSIX'] }));
    copyLua(p.root);
    expect(await p.run('--audit')).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('nothing undeclared in 36 steps'),
    });
  });
});
