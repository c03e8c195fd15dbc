import { expect, test } from 'vitest';
import { project, until } from '../../support/index.ts';
import { isRunning, litter, pidIn, sh } from './steps.ts';

/** A grandchild of the command, which notes the signal that reaches it. */
const LISTENER = `import { writeFileSync } from 'node:fs';
const name = process.argv[2];
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    writeFileSync(name + '.heard', signal);
    if (name !== 'deaf') process.exit(1);
  });
}
writeFileSync(name + '.pid', process.pid + '\\n');
setInterval(() => {}, 1000);`;
const listen = (name) => `'${process.execPath}' listener.mjs ${name}`;

test.each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
  ['SIGHUP', 129],
])('%s reaches all descendants, leaves no half work, and keeps what had finished', async (signal, status) => {
  const slow = (name) => sh(`echo half > "$2"; [ -e go ] || ${listen(name)}; cp "$1" "$2"`);
  const p = project(
    { 'in.txt': 'text', 'listener.mjs': LISTENER },
    `const first = chain('first').from('in.txt').run(executable('cp')).to('first.txt');
     chain('a').from(first).run(executable('cp')).run(${slow('a')}).to('a.txt');
     chain('b').from(first).run(${sh(`echo half > "$2/part"; [ -e go ] || ${listen('b')}; true`)}).to('dist/');`,
  );
  const run = p.start('-j2');
  const pids = [await pidIn(p, 'a.pid'), await pidIn(p, 'b.pid')];
  run.signalGroup(signal);

  expect((await run.exit()).status).toBe(status);
  expect([p.read('a.heard'), p.read('b.heard')]).toEqual([signal, signal]);
  expect([...pids.filter(isRunning), ...p.processes()]).toEqual([]);
  expect(['a.txt', 'dist'].filter((name) => p.exists(name))).toEqual([]);
  expect(litter(p)).toEqual([]);
  expect((await p.write('go', '').build()).ran).toEqual(['a', 'a', 'b']);
});

test('a descendant that has left the process group and ignores the signal is killed after a moment', async () => {
  const detach = `require('child_process').spawn(process.execPath, ['listener.mjs', 'deaf'], { detached: true })`;
  const p = project(
    { 'listener.mjs': LISTENER, 'parent.cjs': detach },
    `chain().run(${sh(`'${process.execPath}' parent.cjs; true`)}).to('out');`,
  );
  const run = p.start();
  const pid = await pidIn(p, 'deaf.pid');
  expect((await run.stop('SIGINT')).status).toBe(130);
  expect(p.read('deaf.heard')).toBe('SIGINT');
  expect(isRunning(pid)).toBe(false);
});

test('a command has time to clear up, and what it writes meanwhile is taken back', async () => {
  const polite = `trap 'sleep 0.2; echo late > "$1"; echo > tidied; exit 0' TERM; echo $$ > pid; while :; do sleep 1; done`;
  const p = project({}, `chain().run(${sh(polite)}).to('out');`);
  const run = p.start();
  await pidIn(p, 'pid');
  expect((await run.stop('SIGTERM')).status).toBe(143);
  expect([p.exists('tidied'), p.exists('out')]).toEqual([true, false]);
});

test('a second Ctrl-C kills at once', async () => {
  // With the clock stopped the grace period never ends, so only the second Ctrl-C can end the command.
  const p = project(
    { 'listener.mjs': LISTENER },
    `const now = Date.now(); Date.now = () => now;
     chain().run(${sh(`echo half > "$1"; ${listen('deaf')}; true`)}).to('out');`,
  );
  const run = p.start();
  const pid = await pidIn(p, 'deaf.pid');
  run.signalGroup();
  await until(() => p.exists('deaf.heard'));
  expect(isRunning(pid)).toBe(true);
  run.signalGroup();
  expect((await run.exit()).status).toBe(130);
  expect([isRunning(pid), p.exists('out')]).toEqual([false, false]);
  expect(litter(p)).toEqual([]);
});

test("a signal aborts a function step's signal, and its half output goes", async () => {
  const p = project(
    {},
    `import { writeFileSync } from 'node:fs';
     import { setTimeout } from 'node:timers/promises';
     chain().call(async ({ output, signal }) => {
       writeFileSync(output, 'half');
       await setTimeout(1e6, 0, { signal }).catch(() => writeFileSync('aborted', ''));
     }).to('out');`,
  );
  const run = p.start();
  await run.waitFor(() => p.exists('out'));
  expect((await run.stop('SIGINT')).status).toBe(130);
  expect([p.exists('aborted'), p.exists('out')]).toEqual([true, false]);
});

test('an interrupt does not wait for a machine that has yet to say who it is', async () => {
  const script = `const identify = () => new Promise(() => { console.log('asked'); setInterval(() => {}, 1000); });
    chain('far').run(cmd\`true\`, { machine: { name: 'slow', identify, run: async () => ({ code: 0 }) } });`;
  const run = project({}, script).start('far');
  await run.printed('asked');
  expect((await run.stop('SIGINT')).status).toBe(130);
});

const HANGS = `echo to-stdout; echo to-stderr >&2; echo $$ > pid; exec sleep 1000`;

test.each([
  ['a command', 'SIGINT', `run(${sh(HANGS)})`, []],
  ['a command', 'SIGTERM', `run(${sh(HANGS)})`, []],
  ['a command under --watch', 'SIGINT', `run(${sh(HANGS)})`, ['--watch']],
  ['a command under --silent', 'SIGTERM', `run(${sh(HANGS)})`, ['--silent']],
  ["a function's command", 'SIGTERM', `call(({ exec }) => exec(${sh(HANGS)}))`, []],
] as const)('what %s had printed is shown after %s', async (_, signal, step, flags) => {
  const p = project({}, `chain('hung').${step};`);
  const run = p.start('hung', ...flags);
  await pidIn(p, 'pid');
  await run.stop(signal);
  expect(run.stdout).toBe('to-stdout\n');
  expect(run.stderr).toMatch(/hung.*, cancelled\nto-stderr\n/);
});
