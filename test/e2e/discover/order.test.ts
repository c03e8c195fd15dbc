import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { sh, shellChains } from './support.ts';

describe.skipIf(lacks('strace'))('a discovered file that a chain makes', () => {
  test.each([
    ['a read that fails', 'cat gen/b.txt', []],
    ['a look-up that passes', 'cat gen/b.txt 2>/dev/null || :', []],
    ['a wildcard', 'cat gen/*.txt 2>/dev/null || :', []],
    ['a read with no such target', 'cat gen/b.txt', ['out/last']],
  ])('is made in the same build after %s, and first in the next', async (_, line, targets) => {
    const script = shellChains({ use: line, last: 'cat out/use', 'gen/b.txt': 'cat first/a', 'first/a': 'cat seed' });
    const p = project({ seed: '1' }, script);
    const first = await p.build('-j1', ...targets);
    expect(first.eventsOf('step-end').filter(({ status }) => status === 'failed')).toEqual([]);
    expect(p.read('out/last')).toBe('1');
    expect((await p.build(...targets)).started).toEqual([]);
    p.write('seed', '2');
    expect((await p.build(...targets)).started).toEqual(['first/a', 'gen/b.txt', 'use', 'last']);
    expect(p.read('out/last')).toBe('2');
  });

  test('counts once in the progress for a reader that runs twice', async () => {
    const p = project({}, shellChains({ use: 'cat out/make || :', make: 'echo' }));
    expect((await p.run('-j1')).output.match(/^\[.*?\] \S+/gm)).toEqual(['[1/2] use', '[2/2] make', '[2/2] use']);
  });

  test('by a pattern is waited for, and is no news to a step that lists the root', async () => {
    const script = `${shellChains({ use: 'cat gen/*.txt', root: 'ls >/dev/null' })}
      chain('gen').run(${sh('mkdir -p gen; for n in $(cat names); do echo $n > gen/$n.txt; done')}, { makes: glob('gen/*.txt') });`;
    const p = project({ names: 'a' }, script);
    await p.build('-j1');
    expect((await p.build()).started).toEqual([]);
    expect((await p.write('names', 'a b').build()).started).toEqual(['gen', 'use']);
    expect(p.read('out/use')).toBe('a\nb\n');
  });

  test('that is made while its reader runs has the reader run again', async () => {
    const p = project();
    const [reader, maker] = [p.gate(), p.gate()];
    p.script(shellChains({ use: `cat out/make; ${reader.program}`, make: `${maker.program}; echo made` }));
    const run = p.start('--json', '-j2');
    await reader.entered();
    maker.open();
    await run.next('step-end');
    reader.open();
    expect((await run.exit()).status).toBe(0);
    expect(p.read('out/use')).toBe('made\n');
  });

  test('causes no second run of a step that only comes across the folders of outputs', async () => {
    const walk = 'find . -name "*.c" | xargs cat';
    const script = `${shellChains({ a: walk, 'out/b.txt': walk, 'other/c.txt': walk, './d.txt': walk })}
      chain('dist').run(${sh('ls; echo > dist/e')}).to('dist/');`;
    const p = project({ 'src/x.c': 'x' }, script);
    expect((await p.build('-j1')).started).toHaveLength(5);
    expect((await p.build()).started).toEqual([]);
  });

  test('closes no cycle, and a step that fails for itself is reported once', async () => {
    const script = `${shellChains({ a: 'test -e out/b; test -e out/c; echo a', b: 'cat out/a' })}
      chain('c').from('out/a').run(executable('cp')).to('out/c');`;
    const p = project({}, script);
    await p.build('-j1');
    expect([p.read('out/b'), p.read('out/c')]).toEqual(['a\n', 'a\n']);
    expect((await p.build()).started).toEqual([]);

    p.script(shellChains({ x: 'cat out/y', y: 'cat out/x' }));
    const failed = await p.run('--json', '-j1');
    expect(failed.status).toBe(1);
    expect(failed.eventsOf('failure')).toHaveLength(1);
  });
});
