import { linkSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { WATCHES_RESTART } from '../../../src/os/platform.ts';
import { FORCED_MACOS, project } from '../../support/index.ts';
import { BIN } from '../../support/paths.ts';
import { COPY, watching } from './support.ts';

const linux = process.platform === 'linux' && !FORCED_MACOS;
/** A change to `probe` makes a round, which shows that all earlier events have been dealt with. */
const PROBE = `${COPY} chain('probe').from('probe').run(copy).to('probed');`;

// On macOS the watcher looks at every folder again in its first second, and would find these files as a plain build does.
test.skipIf(WATCHES_RESTART)('its own writes and swap files cause no round', async () => {
  const p = project({ probe: '0', 'src/a': 'a' });
  p.script(`${PROBE} chain().from('src', glob('src/*', { dot: true })).run(cmd\`ls {in} > {out}\`).to('src/listing');`);
  const w = await watching(p);
  for (const name of ['.a.swp', 'a~', '4913', '#a#', 'a___jb_tmp___']) p.write(`src/${name}`, 'x');
  p.write('unrelated', 'x');
  // No event tells of this edit, so the periodic look at all files has come round by the time it is built.
  linkSync(p.path('probe'), p.path('../probe'));
  expect(await w.round(() => p.write('../probe', '1'))).toEqual(['probe']);
  expect(w.eventsOf('watch-change')).toMatchObject([{ paths: ['probe'] }]);
  expect(w.eventsOf('build-end')).toMatchObject([{ ran: 2 }, { ran: 1, upToDate: 1 }]);
});

test('a failed step waits for its own inputs, and each round says that the failure stands', async () => {
  const p = project({ probe: '0', text: 'bad' });
  const script = `${PROBE} chain('check').from('text').run(cmd\`grep good {in} > {out}\`).to('checked');`;
  const w = await watching(p.script(script));
  expect(await w.round(() => p.write('probe', '1'))).toEqual(['probe']);
  expect(await w.round(() => p.script(`${script} // a comment`))).toEqual([]);
  expect(await w.round(() => p.write('text', 'good'))).toEqual(['check']);
  expect(w.eventsOf('build-end').map((end) => end.failing)).toEqual([['check'], ['check'], ['check'], []]);
  expect(w.eventsOf('failure')).toHaveLength(1);
});

test('a step that touches its input comes to rest, and one that keeps changing it is stopped', async () => {
  const p = project({ probe: '0', a: 'a', b: 'b', grow: '#!/bin/sh\necho more >> "$1"\n' });
  p.script(
    `${PROBE} chain('touch').from('a').run(cmd\`touch {in}\`); chain('grow').from('b').run(cmd\`./grow {in}\`);`,
  );
  const w = await watching(p, 'probe', 'touch', 'grow');
  expect(w.eventsOf('failure')).toMatchObject([{ error: { message: expect.stringContaining('its own input b') } }]);
  expect(await w.round(() => p.write('probe', '1'))).toEqual(['probe']);
});

test('while idle it holds no lock, and takes in what another tsbuild built', async () => {
  const p = project({ probe: '0', a: 'a' }, `${PROBE} chain('A').from('a').run(copy).to('A');`);
  const w = await watching(p);
  expect((await p.build('-B', 'A')).ran).toEqual(['A']);
  p.write('probe', '1');
  // The file can be seen before the events of the round that wrote it have arrived.
  await w.waitFor(() => w.ran.length >= 3);
  await w.settles('probed', '1');
  expect(w.started.sort()).toEqual(['A', 'probe', 'probe']);
  expect((await p.build()).ran).toEqual([]);
});

test('-B forces the first round only', async () => {
  const p = project({ probe: '0', a: 'a' });
  const script = `${PROBE} chain('A').from('a').run(copy).to('A');`;
  await p.script(script).build();
  const w = await watching(p, '-B');
  expect(w.ran).toEqual(['A', 'probe']);
  expect(await w.round(() => p.script(`${script} // a comment`))).toEqual([]);
});

test('it carries on when its records are removed', async () => {
  const p = project({ probe: '0' }, PROBE);
  const w = await watching(p);
  p.remove('.tsbuild');
  p.write('probe', '1');
  await w.settles('probed', '1');
  expect((await p.build()).ran).toEqual([]);
});

test.runIf(linux)('it watches folders, and only those that the targets need', async () => {
  const p = project(
    {},
    `${COPY} chain('a').from(files('src/*')).run(join).to('A'); chain('b').from('other/x').run(copy).to('B');`,
  );
  for (let i = 0; i < 50; i++)
    for (const name of [`src/${i}`, `node_modules/p${i}/x`, `.git/o${i}/x`, 'other/x']) p.write(name, 'x');
  const w = await watching(p, 'a');
  const info = readdirSync(`/proc/${w.pid}/fdinfo`).map((fd) => readFileSync(`/proc/${w.pid}/fdinfo/${fd}`, 'utf8'));
  const watches = info.join('').match(/^inotify wd/gm)?.length;
  expect(watches).toBeGreaterThan(1);
  expect(watches).toBeLessThan(8);
});

test.runIf(linux)('at the limit on watches it says how to raise it', async (context) => {
  const p = project({ probe: '0', 'a/x': '', 'b/x': '' }, `${PROBE} chain().from('a/x', 'b/x').run(join).to('c/x');`);
  const limit = 'echo 1 > /proc/sys/user/max_inotify_watches && exec "$@"';
  const limited = ['unshare', '--user', '--map-root-user', 'sh', '-c', limit, 'sh'];
  if ((await p.spawn(...limited, 'true').exit()).status !== 0) context.skip('no user namespaces here');
  const w = p.spawn(...limited, process.execPath, BIN, '--watch');
  await w.printed('fs.inotify.max_user_watches');
  expect(w.stderr).toContain('--poll');
});

test.each(['SIGINT', 'SIGTERM'] as const)('%s ends it, its commands and its half outputs', async (signal) => {
  const p = project({ a: 'a' });
  const gate = p.gate();
  const w = p.script(`chain().from('a').run(${gate}).to('A');`).start('--watch');
  await gate.entered();
  expect((await w.stop(signal)).status).toBe(signal === 'SIGINT' ? 130 : 143);
  expect(p.list('.tsbuild/live')).toEqual([]);
  expect(p.processes()).toEqual([]);
});
