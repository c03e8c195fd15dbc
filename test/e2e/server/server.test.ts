import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { BIN, lacks, project, Served, until } from '../../support/index.ts';
import { Terminal } from '../cli/terminal.ts';
import { isRunning, sh } from '../faults/steps.ts';

const COPIES = `for (const source of files('src/*')) chain().from(source).run(cmd\`cp {in} {out}\`).to(source.replace('src', 'out'));`;

/** A built project with a server that has looked at its files. */
async function served(script = COPIES, tree = {}, prepare = (_) => {}) {
  const p = project({ 'src/a': 'a', 'src/b': 'b', ...tree }, script);
  prepare(p);
  const s = new Served(p);
  await s.run('--server');
  await until(async () => s.answered(await s.run()));
  /** Who built, and what ran. */
  const build = async (...args) => {
    const run = await s.run('--json', ...args);
    return [s.answered(run) ? 'server' : 'client', ...run.ran];
  };
  return { p, s, build };
}

/** `src/a` goes through a gate once it says `wait`. */
async function gated() {
  let gate = project().gate();
  const made = await served('', {}, (p) => {
    gate = p.gate();
    const step = sh(`echo begun; echo half > "$2"; ! grep -q wait "$1" || ${gate.program}; cp "$1" "$2"`);
    p.script(`chain().from('src/a').run(${step}).to('out/a');`);
  });
  made.p.write('src/a', 'wait');
  return { ...made, gate };
}

const socketFolder = (p) => `${p.tmp}/tsbuild-${process.geteuid?.()}.s`;

test('it builds what changed, only when asked, and leaves the rest to the client', async () => {
  const { p, s, build } = await served();
  p.write('src/a', 'A');
  expect([p.read('out/a'), p.list('.tsbuild/live')]).toEqual(['a', []]);
  expect(await build()).toEqual(['server', 'out/a']);
  p.write('src/a', 'A2').remove('out/b');
  expect(await build()).toEqual(['server', 'out/a', 'out/b']);
  p.write('src/b', 'B');
  expect(await build('--no-server')).toEqual(['client', 'out/b']);
  expect(await build()).toEqual(['server']);
  p.write('src/c', 'c').write('src/a', 'A3');
  expect(await build('c', { cwd: 'out' })).toEqual(['client', 'out/c']);
  p.write('src/c', 'C');
  expect(await build('c', { cwd: 'out' })).toEqual(['server', 'out/c']);
  expect(await build()).toEqual(['client', 'out/a']);
  expect((await s.run('--stop-server')).stderr).toBe('the server has stopped\n');
  await until(() => s.pid === undefined);
  expect(p.list(p.tmp)).toEqual([]);
});

test('it sees changes that cause no event in the folder', async () => {
  const script = `for (const name of ['src/a', 'src/b', 'link', 'deep/er/c']) chain().from(name).run(cmd\`cp {in} {out}\`).to('out/' + name.at(-1));`;
  const { p, build } = await served(script, { '../far': 'k', 'deep/er/c': 'c' }, (p) => {
    fs.symlinkSync('../far', p.path('link'));
    fs.linkSync(p.path('src/a'), p.path('../early'));
  });
  fs.linkSync(p.path('src/b'), p.path('../late'));
  p.write('../early', 'A').write('../late', 'B');
  expect(await build()).toEqual(['server', 'out/a', 'out/b']);
  fs.renameSync(p.path('deep'), p.path('old'));
  p.write('deep/er/c', 'C');
  expect(await build()).toEqual(['server', 'out/c']);
  p.write('../far', 'K');
  expect((await build()).slice(1)).toEqual(['out/k']);
});

test("a folder that becomes a link to a chain's outputs makes its readers wait for that chain", async () => {
  const script = `chain().from('src/a').run(cmd\`sh -c 'sleep 0.2; cp "$0" "$1"' {in} {out}\`).to('gen/a');
    chain().from('lib/a').run(executable('cp')).to('out');`;
  const { p, build } = await served(script, { 'lib/a': 'old' });
  p.write('lib/a', 'edited');
  expect(await build()).toEqual(['server', 'out']);
  p.write('src/a', 'new').remove('lib');
  fs.symlinkSync('gen', p.path('lib'));
  await build('-j2');
  expect(p.read('out')).toBe('new');
});

test('outputs whose folder was made and removed between two requests are made again', async () => {
  const { p, build } = await served();
  for (const _ of [1, 2, 3]) {
    p.remove('out');
    expect((await build()).slice(1)).toEqual(['out/a', 'out/b']);
  }
});

test('a change that an overflow has dropped is found', async () => {
  const { p, s, build } = await served();
  const pid = s.pid as number;
  p.write('out/x', '').write('out/y', '');
  process.kill(pid, 'SIGSTOP');
  for (let i = 0; i < 17_000; i++) fs.utimesSync(p.path(i % 2 ? 'out/x' : 'out/y'), i, i);
  p.write('src/a', 'A');
  process.kill(pid, 'SIGCONT');
  expect(await build()).toEqual(['server', 'out/a']);
});

test("each request has its own variables and umask, and the script's inputs count", async () => {
  const script = `import { readFileSync } from 'node:fs';
    const words = readFileSync('words', 'utf8') + process.env.READ;
    chain().from('src/a').run(${sh('echo "$WORDS $PLAIN $TSBUILD_CACHE_TOKEN" > "$2"')}, { env: { WORDS: words } }).to('out/a');`;
  const { p, s, build } = await served(script, { words: 'one' });
  p.write('src/a', '1');
  expect(await build({ env: { PLAIN: 'hush', TSBUILD_CACHE_TOKEN: 'hush' } })).toEqual(['server', 'out/a']);
  expect(p.read('out/a')).toBe('oneundefined hush \n');
  const stored = [p.path('.tsbuild'), p.tmp].flatMap((top) => p.list(top).map((name) => `${top}/${name}`));
  expect(stored.filter((path) => fs.statSync(path).isFile() && p.read(path).includes('hush'))).toEqual([]);
  p.write('src/a', '2');
  expect([await build(), p.read('out/a')]).toEqual([['server', 'out/a'], 'oneundefined  \n']);
  p.write('src/a', 'make');
  expect(await build({ env: { MAKEFLAGS: '--jobserver-auth=fifo:missing' } })).toEqual(['client', 'out/a']);
  p.write('src/a', '3');
  await p.exec('sh', '-c', 'umask 077; exec "$@"', 'sh', process.execPath, BIN, { env: s.env });
  expect(fs.statSync(p.path('out/a')).mode & 0o777).toBe(0o600);
  await build({ env: { READ: '!' } });
  expect(p.read('out/a')).toBe('one!  \n');
  p.write('words', 'two');
  await build({ env: { READ: '!' } });
  expect(p.read('out/a')).toBe('two!  \n');
});

test('failures, steps that always run and errors look as they do without it', async () => {
  const { p, s } = await served(`chain('each', { always: true, default: true }).run(${sh('echo out; echo err >&2')});
    chain({ default: true }).from('src/a').run(${sh('grep a "$1" > "$2"')}).to('out/a');`);
  p.write('src/a', 'x');
  await s.run('-kj1');
  const [there, here] = [await s.run('-kj1'), await s.run('-kj1', '--no-server')];
  const shown = ({ status, stdout, stderr }) => [status, stdout, stderr.replace(/[\d.]+m?s\b/g, '')];
  expect([s.answered(there), there.status, there.stdout]).toEqual([true, 1, 'out\n']);
  expect(shown(there)).toEqual(shown(here));
  expect((await s.run('nothing')).status).toBe(2);
});

test("the script's functions, and an impure script, run in the client", async () => {
  const { p, s, build } = await served(`import { writeFileSync } from 'node:fs';
    chain().from('src/a').call(({ output }) => writeFileSync(output, String(process.pid))).to('out/a');
    chain().from('src/b').run(cmd\`cp {in} {out}\`).to('out/b');`);
  p.write('src/a', 'A');
  const { pid } = await s.run();
  expect(p.read('out/a')).toBe(String(pid));
  p.write('src/b', 'B');
  expect(await build()).toEqual(['server', 'out/b']);
  p.script(`import { appendFileSync } from 'node:fs'; appendFileSync('../log', 'x'); ${COPIES}`);
  await s.run();
  expect([await build(), p.read('../log')]).toEqual([['client'], 'xx']);
});

test("Ctrl-C and a client's death end the commands, and a second client waits its turn", async () => {
  const { p, s, gate } = await gated();
  const interrupted = s.start();
  const first = await gate.entered();
  await interrupted.stop('SIGINT');
  expect([s.answered(interrupted), interrupted.status, interrupted.stdout]).toEqual([true, 130, 'begun\n']);
  expect([isRunning(first.pid), p.read('out/a')]).toEqual([false, 'a']);

  p.write('src/a', 'a');
  await s.run();
  await until(async () => s.answered(await s.run()));
  p.write('src/a', 'wait');
  const killed = s.start();
  const second = await gate.entered();
  const other = s.start();
  await other.printed(`waiting for another tsbuild in this root (pid ${s.pid})`);
  await killed.stop('SIGKILL');
  (await gate.entered()).release();
  expect([(await other.exit()).status, isRunning(second.pid), p.read('out/a')]).toEqual([0, false, 'wait']);
});

test('if the server is killed the client finishes, and a new one takes over the socket', async () => {
  const { p, s, gate } = await gated();
  const run = s.start();
  await gate.entered();
  process.kill(s.pid as number, 'SIGKILL');
  (await gate.entered()).release();
  expect([(await run.exit()).status, p.read('out/a')]).toEqual([0, 'wait']);
  await s.run('--server');
  await until(async () => s.answered(await s.run()));
});

test('it starts by a setting, and leaves for another Node, when it is idle, and when its root moves', async () => {
  const p = project({ 'src/a': 'a' }, `configure({ server: true }); ${COPIES}`);
  const s = new Served(p);
  await s.run('--no-server');
  expect(s.pid).toBeUndefined();
  await s.run();
  const first = s.pid as number;
  expect(first).toBeDefined();
  p.write('../other.cjs', "Object.defineProperty(process, 'version', { value: 'v99.0.0' });");
  await p.exec(process.execPath, '-r', '../other.cjs', BIN, '--server', { env: { TSBUILD_TEST_IDLE_MS: '1' } });
  await until(() => !isRunning(first) && s.pid === undefined);
  await s.run();
  expect(s.pid).toBeDefined();
  fs.renameSync(p.root, `${p.root}-moved`);
  await until(() => s.pid === undefined);
  expect(p.list(p.tmp)).toEqual([]);
});

// On macOS TMPDIR is too long for a socket, so the folder would not be the test's own.
test.skipIf(process.platform !== 'linux')('a folder that others can enter is used by neither side', async () => {
  const { p, s, build } = await served();
  expect(fs.statSync(socketFolder(p)).mode & 0o777).toBe(0o700);
  fs.chmodSync(socketFolder(p), 0o755);
  expect(await build()).toEqual(['client']);
  const run = await s.run('--server');
  expect([run.status, run.stderr]).toEqual([0, expect.stringContaining('is not a folder that only you can enter')]);
});

test.skipIf(lacks('tmux'))("the progress bar is drawn in the client's terminal", async () => {
  const { p, s, gate } = await gated();
  const terminal = await Terminal.open(p);
  await s.run('--stop-server');
  p.write('src/a', 'a');
  terminal.type('tsbuild --server; tsbuild; echo wait > src/a; clear; tsbuild; echo "status $?"', 'Enter');
  await gate.entered();
  expect(p.list('.tsbuild/live')[0]).toMatch(new RegExp(`^${s.pid}-`));
  await terminal.shows(/0\/1/);
  terminal.type('', 'C-c');
  await terminal.shows(/^status 130$/m);
});
