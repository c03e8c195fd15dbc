import { appendFileSync, chmodSync, cpSync, statSync, symlinkSync, unlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { watching } from '../watch/support.ts';
import { reasons, sh, shellChains } from './support.ts';

describe.skipIf(lacks('strace'))('discover', () => {
  test('reads, look-ups in vain, listings and links count, and nothing else does', async () => {
    const p = project(
      {
        'a/deep.txt': 'a',
        'b/deep.txt': 'b',
        'list/one': '',
        'list/sub/inner': '',
        flag: '',
        tool: '#!/bin/sh\necho tool',
        plain: 'echo plain',
        '../beyond/far.txt': 'far',
      },
      shellChains({
        linked: 'cd outer && cat deep.txt | tr a-z A-Z',
        far: 'cat away/far.txt',
        missed: 'cat local/x.conf 2>/dev/null; true',
        asked: 'test -f flag; echo $?',
        listed: 'ls list',
        root: 'ls >/dev/null; test -d .tsbuild',
        executed: './tool',
        scratch: 'echo 1 > tmp.$$; cat tmp.$$; rm tmp.$$; mkdir -p .cache; echo x >> .cache/n; cat .cache/n',
      }).concat("chain('plain').run(cmd`./plain > {out}`).to('out/plain');"),
    );
    chmodSync(p.path('plain'), 0o755);
    symlinkSync('a', p.path('inner'));
    symlinkSync('inner', p.path('outer'));
    symlinkSync('../beyond', p.path('away'));
    // One at a time, since the temporary file in the root would be news to a step that lists it just then.
    expect((await p.build('-j1')).started).toHaveLength(9);
    expect((await p.build()).started).toEqual([]);

    unlinkSync(p.path('inner'));
    symlinkSync('b', p.path('inner'));
    p.write('../beyond/far.txt', 'farther').write('local/x.conf', 'x').write('list/two', '').remove('flag');
    p.write('tool', '#!/bin/sh\necho new');
    expect(reasons(await p.build())).toEqual({
      linked: 'inner changed',
      far: `${p.outside}/beyond/far.txt changed`,
      missed: 'local/x.conf has appeared',
      asked: 'flag is gone',
      listed: 'the names in the folder list changed',
      root: 'the names in the folder . changed',
      executed: 'tool changed',
    });
    expect(['linked', 'far', 'plain'].map((name) => p.read(`out/${name}`))).toEqual(['B', 'farther', 'plain\n']);

    p.write('a/deep.txt', 'unread').write('list/one', 'unread').write('list/sub/more', '').write('.git/FETCH_HEAD', '');
    expect((await p.build()).started).toEqual([]);
  });

  test.skipIf(lacks('cc'))('links count that a compiler or readlink resolves', async () => {
    const script = `${shellChains({ resolved: 'cat $(readlink -f vendor-headers/x.h)' })}
      for (const option of ['-I', '-isystem'])
        chain().run(cmd\`cc -E -P \${option} \${process.cwd() + '/vendor-headers'} a.c -o {out}\`).to('out/cc' + option);`;
    const p = project({ 'a.c': '#include <x.h>', one: '1', two: '2', 'vendor-headers/.keep': '' }, script);
    symlinkSync('../one', p.path('vendor-headers/x.h'));
    await p.build();
    unlinkSync(p.path('vendor-headers/x.h'));
    symlinkSync('../two', p.path('vendor-headers/x.h'));
    await p.build();
    expect(p.list('out').map((name) => p.read(`out/${name}`).trim())).toEqual(['2', '2', '2']);
  });

  test('a name that goes while the step runs counts, and a log that grows beside its output does not', async () => {
    const p = project({ 'list/a': '', 'list/b': '', log: '' });
    const [first, second] = [p.gate(), p.gate()];
    p.script(shellChains({ list: `ls list; ${first.program}`, './root.txt': `ls; ${second.program}` }));
    const run = p.start('-j2');
    await Promise.all([first.entered(), second.entered()]);
    p.remove('list/b');
    appendFileSync(p.path('log'), 'more');
    for (const gate of [first, second]) gate.open();
    await run.exit();
    expect((await p.build()).started).toEqual(['list']);
    expect(p.read('out/list')).toBe('a\n');
  });

  test('scratch files that another step makes in a listed folder in every build let it settle', async () => {
    const wait = (name: string) => `until test -e ../${name}; do sleep 0.01; done; rm ../${name}`;
    const p = project({ 'src/a': '' });
    p.script(`${shellChains({ list: `ls src; touch ../listed; ${wait('done')}` })}
      chain('other', { discover: false }).run(${sh(`${wait('listed')}; touch src/t; rm src/t; touch ../done`)});`);
    for (const _ of [1, 2]) await p.build('-j2', 'list', 'other');
    expect((await p.run('-q', 'list')).status).toBe(0);
  });

  test.skipIf(lacks('git'))("a file that becomes a folder counts in a listing, and so does git's index", async () => {
    const p = project({ 'tree/x': '', a: '' }, shellChains({ find: 'find tree -type f', git: 'git ls-files' }));
    await p.exec('git', 'init');
    await p.build();
    p.remove('tree/x');
    await p.write('tree/x/y', '').exec('git', 'add', 'a');
    await p.build();
    expect([p.read('out/find'), p.read('out/git')]).toEqual(['tree/x/y\n', 'a\n']);
  });

  test('the output of a chain that has left goes with the source that it was found to read', async () => {
    const use = { use: 'cat gen/x || :' };
    const p = project({ seed: 'x' }, shellChains({ 'gen/x': 'cat seed', ...use }));
    await p.build('-j1');
    p.script(shellChains(use)).remove('seed');
    await p.build();
    expect([p.exists('gen/x'), p.read('out/use')]).toEqual([false, '']);
  });

  test('turning it on reruns a step, and a chain with no files then runs only for a change', async () => {
    const script = `chain('copy').run(${sh('cat in > out')}).to('out');
      chain('format').run(${sh('sed -i s/a/b/ text')});`;
    const p = project({ in: '1', text: 'a' }, script);
    await p.build('copy');
    const build = () => p.build('--discover', 'copy', 'format');
    expect(reasons(await build()).copy).toBe('its inputs have yet to be discovered');
    expect((await build()).started).toEqual([]);
    p.write('text', 'aa');
    expect((await build()).started).toEqual(['format']);
  });

  test('what an incremental tool read once still counts after a run in which it did not look', async () => {
    const line = 'cat link > out; test -e notes || cat once > notes';
    const script = `chain({ discover: true }).run(${sh(line)}, { state: 'notes' }).to('out');`;
    const p = project({ in: '1', once: 'first' }, script);
    symlinkSync('in', p.path('link'));
    await p.build();
    const { mtimeMs } = statSync(p.path('notes'));
    await p.write('in', '2').build();
    expect(statSync(p.path('notes')).mtimeMs).toBe(mtimeMs);
    expect(reasons(await p.write('once', 'second').build())).toEqual({ out: 'once changed' });
  });

  test('a fresh checkout is restored from the cache, in the order that was discovered', async () => {
    const script = shellChains({ use: 'ls . src >/dev/null; cat link/* out/make; test ! -e none', make: 'cat seed' });
    const p = project({ 'src/a': 'a', seed: 's' }, script);
    symlinkSync('src', p.path('link'));
    cpSync(p.root, p.path('../other'), { recursive: true, verbatimSymlinks: true });
    const cache = `--cache=${p.outside}/cache`;
    await p.build('-j1', cache);
    const other = () => p.build('-j1', cache, { cwd: '../other' });
    expect((await other()).eventsOf('step-end').map(({ status }) => status)).toEqual(['restored', 'restored']);
    expect((await other()).started).toEqual([]);
    p.write('../other/src/b', 'b');
    expect((await other()).ran).toEqual(['use']);
    expect(p.read('../other/out/use')).toBe('abs');
  });

  test('a watcher follows what was discovered', async () => {
    const p = project(
      { 'a/1': '1', 'b/1': 'b', seed: 's' },
      shellChains({ all: 'cat src/* out/make; cat x/y || :', make: 'cat seed' }),
    );
    symlinkSync('a', p.path('src'));
    const w = await watching(p, '-j1', 'all');
    expect(p.read('out/all')).toBe('1s');
    p.write('a/2', '2');
    await w.settles('out/all', '12s');
    p.write('seed', 't');
    await w.settles('out/all', '12t');
    p.write('x/y', 'y');
    await w.settles('out/all', '12ty');
    unlinkSync(p.path('src'));
    symlinkSync('b', p.path('src'));
    await w.settles('out/all', 'bty');
  });

  test('an audit asks for no declaration of what is discovered, and still finds a stray write', async () => {
    const p = project({ in: '1' }, shellChains({ copy: 'cat in; echo > stray' }));
    const { output } = await p.run('--audit');
    expect(output).toContain("makes: ['stray']");
    expect(output).not.toContain('needs');
  });
});
