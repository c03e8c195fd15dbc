import { closeSync, openSync, statSync, truncateSync, utimesSync, writeSync } from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

test("under freshness: 'content' a new time reruns nothing, and new bytes do", async () => {
  const p = project({ 'src/a': 'one', header: 'h' }).script(`
    configure({ freshness: 'content' });
    const copy = cmd\`cat src/a > {out}\`;
    chain('content').from('src').run(copy).to('content.out');
    chain('tracked').call(({ output, track }) => { track('header'); process.getBuiltinModule('fs').writeFileSync(output, ''); }).to('tracked.out');
    chain('mtime', { freshness: 'mtime' }).from('src').run(copy).to('mtime.out');
  `);
  await p.build();
  p.touch('src/a');
  p.touch('header');
  expect((await p.build()).ran).toEqual(['mtime']);
  p.write('src/a', 'two');
  expect((await p.build()).ran).toEqual(['content', 'mtime']);
});

test("under freshness: 'content' a source that would be sampled is read whole", async () => {
  const p = project({ big: '' }).script(
    "chain('size', { freshness: 'content' }).from('big').run(cmd`wc -c {in} > {out}`).to('out');",
  );
  truncateSync(p.path('big'), 65 * 1024 * 1024);
  await p.build();
  p.touch('big');
  expect((await p.build()).ran).toEqual([]);
  const { atime, mtime } = statSync(p.path('big'));
  const fd = openSync(p.path('big'), 'r+');
  writeSync(fd, 'x', 500_000);
  closeSync(fd);
  utimesSync(p.path('big'), atime, mtime);
  expect((await p.build()).ran).toEqual(['size']);
});
