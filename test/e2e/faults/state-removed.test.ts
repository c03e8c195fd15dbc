import { statSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BIN, project, until } from '../../support/index.ts';
import { journalOf, kill, litter, sh } from './steps.ts';

const COPY = `const copy = executable('cp');`;

describe.each([
  ['a build', []],
  ['a round of --watch', ['--watch']],
])('when .tsbuild is removed during %s', (_, flags) => {
  /** Runs the script, removes these paths while its gate is shut, and checks that the build is whole afterwards. */
  async function removeDuring(script: (gate: string) => string, ...paths: string[]) {
    const p = project({ a: 'a' });
    const gate = p.gate();
    const run = p.script(COPY + script(String(gate))).start('--json', ...flags);
    await gate.entered();
    for (const path of paths) p.remove(path);
    gate.open();
    expect(await run.next('build-end')).toMatchObject({ failed: 0, notRun: 0 });
    await (flags.length > 0 ? run.next('watch-idle').then(() => run.stop()) : run.exit());
    const again = await p.build();
    expect([again.ran, again.eventsOf('message'), litter(p)]).toEqual([[], [], []]);
    expect([p.read('out/end'), p.read('.tsbuild/.gitignore')]).toEqual(['a', '*\n']);
    return run;
  }

  test('the first record can be written', async () => {
    const run = await removeDuring((gate) => `chain().from('a').run(${gate}).to('out/end');`, '.tsbuild');
    expect(run.started).toHaveLength(1);
  });

  const AFTER_OTHERS = (gate: string) => `const first = chain().from('a').run(copy).to('out/first');
    chain().from(chain().from(first).run(copy).to('out/second')).run(${gate}).to('out/end');`;

  test('earlier records are kept', async () => {
    expect((await removeDuring(AFTER_OTHERS, '.tsbuild')).started).toHaveLength(3);
  });

  test('outputs that went with it are made again', () => removeDuring(AFTER_OTHERS, '.tsbuild', 'out'));

  test('temporary files are made again', () =>
    removeDuring((gate) => `chain().from('a').run(copy).run(${gate}).to('out/end');`, '.tsbuild'));
});

test('output that outgrows memory after the removal is all shown', async () => {
  const step = sh('rm -r .tsbuild; seq 300000; : > "$1"');
  const run = await project({}, `chain().run(${step}).to('out');`).run();
  expect([run.status, run.stdout.match(/^\d+$/gm)?.length]).toEqual([0, 300000]);
});

test('a step whose depfile went with it runs again, and its headers count', async () => {
  const p = project({ 'main.c': '#include "a.h"\n', 'a.h': '1\n' });
  const gate = p.gate();
  p.write('cc', `#!/bin/sh\ncc "$@" && ${gate.program}\n`);
  p.script(`chain().from('main.c')
    .run(executable('./cc', { args: ['-E', '-P'], output: { option: '-o' }, depfile: 'gcc' })).to('out');`);
  const run = p.start();
  await gate.entered();
  p.remove('.tsbuild');
  gate.open();
  expect((await run.exit()).status).toBe(0);
  await p.write('a.h', '2\n').build();
  expect(p.read('out')).toBe('2\n');
});

test('a step that removes it and fails is not run for ever', async () => {
  const run = await project({}, `chain().run(${sh('rm -r .tsbuild; exit 1')}).to('out');`).run('--json');
  expect([run.status, run.started.length]).toEqual([1, 3]);
});

test('the lock and the journal come back while a step runs', async () => {
  const p = project();
  const gate = p.gate();
  const run = p.script(`chain().run(${sh(`echo half > "$1"; ${gate.program}`)}).to('out'); chain('nothing');`).start();
  await gate.entered();
  p.remove('.tsbuild');
  await until(() => p.exists('.tsbuild/live') && p.list('.tsbuild/live').some((name) => name.endsWith('.lock')));
  const second = p.start('nothing');
  await second.printed('waiting for another tsbuild');
  await kill(p, run);
  await second.exit();
  expect(p.exists('out')).toBe(false);
});

test('a build whose lock another has taken waits for that one, and takes in its work', async () => {
  const p = project({ a: 'a' });
  const [slow, other] = [p.gate(), p.gate()];
  p.script(`const slow = chain('slow').from('a').run(${slow}).to('A');
    const shared = chain('shared').from('a').run(${other}).to('B');`);
  const first = p.start('--json', '-j1', 'slow', 'shared');
  await slow.entered();
  first.child.kill('SIGSTOP');
  p.remove('.tsbuild');
  const second = p.start('shared');
  await other.entered();
  first.child.kill('SIGCONT');
  slow.open();
  await first.printed('waiting for another tsbuild');
  other.open();
  expect([(await first.exit()).status, (await second.exit()).status, first.ran]).toEqual([0, 0, ['slow']]);
  expect((await p.build('slow', 'shared')).ran).toEqual([]);
});

test.runIf(process.platform === 'linux')(
  'an idle watcher is not taken for dead from another container',
  async (context) => {
    const p = project({ a: 'a' }, `${COPY} chain().from('a').run(copy).to('out');`);
    const apart = ['unshare', '--user', '--map-root-user', '--pid', '--fork', '--mount-proc'];
    if ((await p.spawn(...apart, 'true').exit()).status !== 0) context.skip('no user namespaces here');
    await p.start('--watch', '--json').next('watch-idle');
    const folder = p.path(journalOf(p));
    // As after an hour with nothing to do.
    const longAgo = Date.now() - 3_600_000;
    utimesSync(folder, new Date(longAgo), new Date(longAgo));
    await until(() => statSync(folder).mtimeMs > longAgo + 1000);
    await p.exec(...apart, process.execPath, BIN);
    expect(p.exists(folder)).toBe(true);
  },
);
