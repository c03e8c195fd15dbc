import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { IS_LINUX } from '../../../src/os/platform.ts';
import { project, until } from '../../support/index.ts';
import {
  clean,
  isRunning,
  journalOf,
  kill,
  killWithWatchdog,
  litter,
  pidIn,
  rescued,
  sh,
  watchdogOf,
} from './steps.ts';

/** Until the file `go` exists, it stops half way and says so in the file `pid`. */
const halting = (half, whole) => sh(`if [ -e go ]; then ${whole}; else ${half}; echo $$ > pid; exec sleep 1000; fi`);

const HALTING_DIRECTORY = {
  command: `.run(${halting('mkdir -p "$1/sub"; echo half > "$1/sub/part"', 'mkdir -p "$1"; echo whole > "$1/whole"')})`,
  function: `.call(async ({ output }) => {
    const fs = await import('node:fs');
    fs.mkdirSync(output, { recursive: true });
    if (fs.existsSync('go')) return fs.writeFileSync(output + '/whole', 'whole');
    fs.mkdirSync(output + '/sub');
    fs.writeFileSync(output + '/sub/part', 'half\\n');
    fs.writeFileSync('pid', process.pid + '\\n');
    await new Promise((resolve) => setTimeout(resolve, 1e6));
  })`,
};

async function startAndHalt(p, ...args) {
  const run = p.start(...args);
  return { run, pid: await pidIn(p, 'pid') };
}

describe('after kill -9', () => {
  test('the commands end, and the next build keeps finished work and removes temporary files', async () => {
    const p = project(
      { 'in.txt': 'text' },
      `const first = chain('first').from('in.txt').run(executable('cp')).to('first.txt');
       chain('last').from(first).run(executable('cp')).run(${halting('echo half > "$2"', 'cat "$1" >> "$2"')}).to('out');`,
    );
    const { run, pid } = await startAndHalt(p);
    await kill(p, run);
    await until(() => !isRunning(pid));
    p.write('.tsbuild/records.1-abc.draft', 'half').write('.tsbuild/tsbuild.config.ts.compiled.1-abc.draft', 'half');

    const next = await p.write('go', '').build();
    expect(next.ran).toEqual(['last', 'last']);
    expect(p.read('out')).toBe('text');
    expect([litter(p), rescued(p)]).toEqual([[], {}]);
  });

  test.each(['command', 'function'])(
    "a %s's half-written directory is emptied of all but the user's files",
    async (kind) => {
      const p = project({ 'dist/earlier': 'mine' }, `chain()${HALTING_DIRECTORY[kind]}.to('dist');`);
      await kill(p, (await startAndHalt(p)).run);
      await p.write('dist/later', 'mine').write('go', '').build();
      expect(p.list('dist')).toEqual(['earlier', 'later', 'whole']);
      expect(rescued(p)).toEqual({});
    },
  );

  test('the next build waits for a watchdog that has not yet noted the time of death', async () => {
    const p = project({}, `chain()${HALTING_DIRECTORY.function}.to('dist');`);
    const { run } = await startAndHalt(p);
    const watchdog = watchdogOf(p);
    process.kill(watchdog, 'SIGSTOP');
    await run.stop('SIGKILL');
    // With its clock stopped, it waits for as long as this test takes.
    p.write('stop-clock.cjs', 'const now = Date.now(); Date.now = () => now;').write('go', '');
    const next = p.start({ env: { NODE_OPTIONS: '--require ./stop-clock.cjs' } });
    try {
      await next.waitFor(() => p.list('.tsbuild/live').some((name) => name.startsWith(`${next.pid}-`)));
    } finally {
      process.kill(watchdog, 'SIGCONT');
    }
    expect((await next.exit()).status).toBe(0);
    expect([p.list('dist'), rescued(p)]).toEqual([['whole'], {}]);
  });

  test('with no time of death, what may be half work is moved out of the way and not deleted', async () => {
    const p = project({ 'dist/earlier': 'mine' }, `chain()${HALTING_DIRECTORY.function}.to('dist');`);
    await killWithWatchdog(p, (await startAndHalt(p)).run);
    const next = await p.write('dist/later', 'mine').write('go', '').run();
    expect(next.stderr).toMatch(/moved dist\/later and 1 more to \.tsbuild\/rescued\/\d+: a build that was killed/);
    expect(p.list('dist')).toEqual(['earlier', 'whole']);
    expect(rescued(p)).toEqual({ 'dist/later': 'mine', 'dist/sub/part': 'half\n' });
  });

  test('the next build first ends what was left running, watchdog or no watchdog', async () => {
    const p = project(
      {},
      `chain().run(${halting('(sleep 1000 & echo $! > child)', `ps -o stat= -p $(cat pid),$(cat child) | grep -v Z > "$1"; true`)}).to('out');
       chain().run(${sh('[ -e go ] || { echo $$ > bare; exec sleep 1000; }; : > "$1"')}, { inheritEnv: ['PATH'] }).to('other');`,
    );
    const { run, pid } = await startAndHalt(p, '-j2');
    const orphans = [pid, await pidIn(p, 'child'), await pidIn(p, 'bare')];
    // A command can be running before its group is noted, above all where that takes a `ps`.
    await until(() => p.read(`${journalOf(p)}/outside`).match(/"group"/g)?.length >= 2);
    await killWithWatchdog(p, run);
    expect(orphans.filter(isRunning)).toEqual(orphans);

    const next = await p.write('go', '').run();
    expect(next.stderr).toMatch(/ended \d+ processes that a killed build left running/);
    expect(p.read('out')).toBe('');
    expect(orphans.filter(isRunning)).toEqual([]);
    expect(litter(p)).toEqual([]);
  });

  test('a stranger that has been given a noted process id is left alone', async () => {
    const p = project({}, `chain().run(${halting(':', ': > "$1"')}).to('out');`);
    await kill(p, (await startAndHalt(p)).run);
    // On macOS start times come from `ps`, which cannot tell a process from one that began a moment earlier.
    const killed = Date.now();
    if (!IS_LINUX) await until(() => Date.now() > killed + 3000);
    const stranger = p.spawn('sleep', '1000');
    const journal = journalOf(p);
    const noted = p.read(`${journal}/outside`);
    expect(noted).toContain('"group"');
    p.write(`${journal}/outside`, noted.replace(/"pid":\d+/g, `"pid":${stranger.pid}`));
    for (const end of ['', '.lock']) {
      fs.renameSync(p.path(journal + end), p.path(journal.replace(/\d+/, String(stranger.pid)) + end));
    }

    const next = await p.write('go', '').run();
    expect(next.status).toBe(0);
    expect(next.stderr).not.toMatch(/ended|waiting/);
    expect(isRunning(stranger.pid)).toBe(true);
    expect(litter(p)).toEqual([]);
  });

  test('a file that stood at an output comes back, or is rescued if its place is taken', async () => {
    const p = project(
      { a: 'mine', b: 'mine too' },
      `chain().run(${halting('echo half > a; echo half > b', ':')}, { makes: ['b'] }).to('a');
       chain('other').run(executable('true'));`,
    );
    await kill(p, (await startAndHalt(p)).run);
    await p.write('b', 'written since').build('other');
    expect([p.read('a'), p.read('b'), rescued(p)]).toEqual(['mine', 'written since', { b: 'mine too' }]);
  });

  test('a file that had been put back just before is not taken for half work', async () => {
    const p = project(
      { out: 'mine' },
      `chain().run(${halting(':', ':')}).to('out'); chain('other').run(executable('true'));`,
    );
    const { run } = await startAndHalt(p);
    fs.renameSync(p.path(/"aside":\[\["out","(.*?)"/.exec(p.read(`${journalOf(p)}/tasks`))[1]), p.path('out'));
    await kill(p, run);
    await p.build('other');
    expect(p.read('out')).toBe('mine');
  });

  test('a link that the step made is not followed', async () => {
    const p = project({}, `chain().run(${halting('ln -s src "$1"', ': > "$1"')}).to('out');`);
    const { run } = await startAndHalt(p.write('src/old', ''));
    p.write('src/new', 'written during the build');
    await kill(p, run);
    await p.write('go', '').build();
    expect(p.list('src')).toEqual(['new', 'old']);
    expect(fs.lstatSync(p.path('out')).isFile()).toBe(true);
  });

  test("another step's output inside the directory stays", async () => {
    const p = project(
      {},
      `chain().run(${halting(':', ':')}).to('dist/'); chain('inner').run(executable('touch')).to('dist/inner');`,
    );
    const { run } = await startAndHalt(p);
    p.write('dist/inner', 'mine');
    await kill(p, run);
    await clean(p);
    expect(p.read('dist/inner')).toBe('mine');
  });

  test('a garbled journal is passed over', async () => {
    const p = project({}, `chain().run(${halting(':', ': > "$1"')}).to('out');`);
    await kill(p, (await startAndHalt(p)).run);
    const garbage = [
      'null',
      '7',
      '[1]',
      '{"id":"x","at":0,"outputs":[7]}',
      '{"id":"x","at":0,"outputs":[],"aside":[7]}',
    ];
    const more = ['{"run":7}', '{"run":["\\u0000"]}', '{"group":{}}', `{"scratch":"${p.root}"}`, '{"id":"to'];
    for (const name of ['tasks', 'outside']) p.write(`${journalOf(p)}/${name}`, [...garbage, ...more].join('\n'));
    expect((await p.write('go', '').build()).ran).toEqual(['out']);
    expect(litter(p)).toEqual([]);
  });
});

test('a copy of a root that is being built neither waits for that build nor harms it', async () => {
  const p = project({ 'dist/earlier': 'mine' });
  const gate = p.gate();
  p.script(
    `chain().run(${sh(`[ -e go ] || { echo half > "$1/part"; ${gate.program}; }; echo whole > "$1/whole"`)}).to('dist/');`,
  );
  const original = p.start();
  const call = await gate.entered();
  const crash = JSON.stringify({ run: ['touch', p.path('released')] });
  fs.appendFileSync(p.path(`${journalOf(p)}/outside`), `\n${crash}`);
  await p.exec('cp', '-Rp', '.', '../copy');

  await p.write('../copy/go', '').build({ cwd: '../copy' });
  expect(p.list('../copy/dist')).toEqual(['earlier', 'whole']);
  expect(p.list('../copy/.tsbuild/live')).toEqual([]);
  expect([isRunning(call.pid), p.exists('released')]).toEqual([true, false]);
  call.release();
  expect((await original.exit()).status).toBe(0);
  expect(p.list('dist')).toEqual(['earlier', 'part', 'whole']);
});
