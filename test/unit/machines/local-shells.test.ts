import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { REDIRECT } from '../../../src/machine/redirect.ts';
import { local } from '../../../src/machines/local/local.ts';
import { Interrupt } from '../../../src/os/interrupt.ts';
import { processInfo } from '../../../src/os/processes.ts';
import { HOSTILE, type StartOptions, sleeper, startOn, testBuild, until } from '../../support/conformance.ts';
import { FORCED_MACOS } from '../../support/platform.ts';
import { lacks } from '../../support/tools.ts';

const system = vi.hoisted(() => ({ shell: '/bin/sh' }));
vi.mock('../../../src/os/system-shell.ts', async (original) => ({
  ...(await original()),
  get SYSTEM_SHELL() {
    return system.shell;
  },
}));

let root: string;
let context: ReturnType<typeof testBuild>;

beforeEach(() => {
  root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'tsbuild-local-')));
  fs.mkdirSync(join(root, "it's tmp"));
  vi.stubEnv('TMPDIR', join(root, "it's tmp"));
  // A name that sh would drop changes which shell is chosen.
  for (const name of Object.keys(process.env)) if (/\W/.test(name)) vi.stubEnv(name, undefined);
  system.shell = '/bin/sh';
  context = testBuild(root);
});

afterEach(async () => {
  await context.end();
  vi.unstubAllEnvs();
  fs.rmSync(root, { recursive: true, force: true });
});

const start = (argv: string[], options?: StartOptions) => startOn(local, context.build, argv, options);
const run = (argv: string[], options?: StartOptions) => start(argv, options).done;
const sh = (script: string, options?: StartOptions) => run(['sh', '-c', script], options);
const parent = async (options?: StartOptions) => Number((await sh('echo $PPID', options)).out);
const write = (name: string, text: string, mode = 0o755) => fs.writeFileSync(join(root, name), text, { mode });
const read = (name: string) => fs.readFileSync(join(root, name), 'utf8');
const temporaries = () => fs.readdirSync(join(root, "it's tmp"), { recursive: true, encoding: 'utf8' });
const setting = (values: Record<string, string>) => ({
  envRecipe: {
    inherit: true,
    changes: Object.entries(values).map(([name, value]) => ({ name, value, action: 'set', separator: '' }) as const),
  },
});
const seenEnv = async (options?: StartOptions) =>
  JSON.parse((await run([process.execPath, '-p', 'JSON.stringify(process.env)'], options)).out);
const unreachable = () => expect.unreachable('a redirect is opened, not streamed');
const fromFile = (name: string) => ({ [REDIRECT]: join(root, name), [Symbol.asyncIterator]: unreachable });
const toFile = (name: string) => Object.assign(() => unreachable(), { [REDIRECT]: join(root, name) });
async function* feed(text: string) {
  yield Buffer.from(text);
}

for (const shell of ['dash', 'bash', 'busybox']) {
  describe.skipIf(lacks(shell))(`a resident ${shell}`, () => {
    beforeEach(() => {
      system.shell = execFileSync('sh', ['-c', `command -v ${shell}`], { encoding: 'utf8' }).trim();
    });

    test('serves one command after another', async () => {
      const first = await parent();
      expect(first).not.toBe(process.pid);
      await sh('exit 3');
      await sh('kill -KILL $$');
      await run(['./missing']).catch(() => {});
      expect(await parent(setting({ LC_ALL: 'no_SUCH.locale' }))).toBe(first);
    });

    test.each(['HUP', 'ABRT', 'KILL', 'SEGV', 'TERM'])('tells SIG%s from an exit code', async (name) => {
      const killed = await sh(`ulimit -c 0; kill -${name} $$`);
      expect(killed).toMatchObject({ signal: `SIG${name}`, code: undefined, err: '' });
      expect(await sh('exit 137')).toMatchObject({ signal: undefined, code: 137 });
    });

    test('tells a program that cannot start from one that exits with 127', async () => {
      await expect(run(['./missing'])).rejects.toMatchObject({ code: 'ENOENT' });
      await expect(run(['./missing'], { merge: true })).rejects.toMatchObject({ code: 'ENOENT' });
      await expect(run(['true'], { cwd: 'missing' })).rejects.toMatchObject({ code: 'ENOENT' });
      expect((await sh('echo once >> count; ./missing')).code).toBe(127);
      expect(read('count')).toBe('once\n');
    });

    test('reports the true end of a script that signals its own group', async () => {
      expect(await sh(`trap '' TERM; kill 0; echo on; exit 4`)).toMatchObject({ code: 4, out: 'on\n' });
    });

    test('passes on any argument and any value', async () => {
      const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string(), fc.constantFrom(...HOSTILE));
      const word = text.map((each) => each.replaceAll('\0', ''));
      const trip = fc.asyncProperty(word, fc.array(word), async (value, args) => {
        const { out } = await run(['sh', '-c', 'printf "%s\\0" "$V" "$@"', 'sh', ...args], setting({ V: value }));
        expect(out.split('\0').slice(0, -1)).toEqual([value, ...args]);
      });
      await fc.assert(trip, { seed: 4, numRuns: 60 });
    });

    test('gives the environment that a direct start gives', async () => {
      const options = setting({ IFS: 'x/ ', PS1: 'p', ENV: '/no', CDPATH: '/', toString: 'own', EMPTY: '' });
      const comparable = ({ _, SHLVL, ...rest }: Record<string, string>) => rest;
      const seen = comparable(await seenEnv(options));
      expect(seen).toMatchObject({ IFS: 'x/ ', toString: 'own', EMPTY: '', PWD: root });
      expect(seen).toEqual(comparable(await seenEnv({ ...options, live: true })));
      expect(comparable(await seenEnv())).toEqual(comparable(await seenEnv({ live: true })));
    });
  });
}

describe('resident shells', () => {
  test.each(['a-b', 'a.b', '1st', 'BASH_FUNC_f%%', 'PWD', 'OLDPWD', '_', 'SHLVL', 'OPTIND', 'PPID', 'UID', 'RANDOM'])(
    'do not lose the variable %s',
    async (name) => expect((await seenEnv(setting({ [name]: 'mine' })))[name]).toBe('mine'),
  );

  test.skipIf(process.platform !== 'linux' || lacks('bash'))('carry inherited variables with odd names', async () => {
    const odd = { 'a-b': "it's\n", 'BASH_FUNC_cd%%': '() { echo no\n}', 'BASH_FUNC_echo%%': '() { :\n}', UID: '7' };
    const options = { env: { ...process.env, ...odd } };
    expect(await seenEnv(options)).toMatchObject({ ...odd, PWD: root });
    const seenParent = Number((await run([process.execPath, '-p', 'process.ppid'], options)).out);
    expect(seenParent).not.toBe(process.pid);
    expect(await seenEnv()).not.toHaveProperty('a-b');
  });

  test.each(['SHELLOPTS', 'PPID', 'OPTIND', 'RANDOM', 'LINENO'])('do not alter an inherited %s', async (name) => {
    expect((await seenEnv({ env: { ...process.env, [name]: 'errexit' } }))[name]).toBe('errexit');
  });

  test("keep a background child out of the next command's output, and let it live until the build ends", async () => {
    const child = sleeper();
    execFileSync('mkfifo', [join(root, 'go'), join(root, 'done')]);
    const late = `read x < go; head -c 300000 /dev/zero && echo late >&2 && echo > done; exec ${child.line}`;
    expect(await sh(`(${late}) & echo first`)).toMatchObject({ out: 'first\n' });
    expect(await sh('echo > go; read x < done; echo second')).toMatchObject({ out: 'second\n', err: '' });
    await child.runs(1);
    await context.end();
    expect(child.pids()).toEqual([]);
  });

  test('do not wait for a background child that never stops writing', async () => {
    expect((await sh('yes & sleep 0.1', { stdout: () => {} })).code).toBe(0);
    expect((await sh('echo next')).out).toBe('next\n');
  });

  test('are replaced when one is killed, idle or busy', async () => {
    const idle = await parent();
    process.kill(idle, 'SIGKILL');
    await until(() => expect(() => process.kill(idle, 0)).toThrow());
    const child = sleeper();
    expect(await sh(`kill -KILL $PPID; ${child.line}`)).toMatchObject({ signal: 'SIGKILL' });
    expect(child.pids()).toEqual([]);
    expect((await sh('echo next')).out).toBe('next\n');
  });

  test.each(['pipes', 'folder'])('lose no output after their %s are swept away', async (what) => {
    await sh('true');
    const swept = temporaries().filter((name) => name.includes('/') === (what === 'pipes'));
    for (const name of swept) fs.rmSync(join(root, "it's tmp", name), { recursive: true });
    expect(await sh('echo out; echo err >&2')).toMatchObject({ out: 'out\n', err: 'err\n' });
  });

  test('follow a directory that is made again', async () => {
    for (const text of ['old', 'new']) {
      fs.rmSync(join(root, 'dir'), { recursive: true, force: true });
      fs.mkdirSync(join(root, 'dir'));
      write('dir/file', text);
      expect((await run(['cat', 'file'], { cwd: 'dir' })).out).toBe(text);
    }
  });

  test('leave no process and no file when the build ends', async () => {
    const shells = await Promise.all([parent(), parent(), parent()]);
    expect(new Set(shells).size).toBe(3);
    await context.end();
    for (const pid of shells) expect(() => process.kill(pid, 0)).toThrow();
    expect(temporaries()).toEqual([]);
  });

  test('are done without where there is no temporary folder', async () => {
    vi.stubEnv('TMPDIR', join(root, 'missing'));
    const child = sleeper();
    const result = await sh(`cat; echo err >&2; ${child.line} & exit 2`, { stdin: feed('in') });
    expect(result).toMatchObject({ out: 'in', err: 'err\n', code: 2 });
    expect(await parent()).toBe(process.pid);
  });
});

test('a command that its shell is still forking when it is cancelled is ended too', async () => {
  const shell = await parent();
  // The shell is held back until the search for its children is over, and forks just before it is killed.
  const kill = process.kill.bind(process);
  kill(shell, 'SIGSTOP');
  const spy = vi.spyOn(process, 'kill').mockImplementation((pid, signal) => {
    if (pid === shell && signal === 'SIGKILL') {
      kill(shell, 'SIGCONT');
      execFileSync('sh', ['-c', 'until [ -e started ]; do sleep 0.01; done'], { cwd: root, timeout: 20_000 });
    }
    return kill(pid, signal);
  });
  const cancelled = start(['sh', '-c', 'echo $$ > pid; mv pid started; exec sleep 30']);
  cancelled.abort();
  await cancelled.done.finally(() => spy.mockRestore());
  expect(processInfo(Number(read('started')))).toBeUndefined();
});

describe.each([
  ['through a shell', {}],
  ['started directly', { live: true }],
])('a command %s', (_, path) => {
  test.each([
    ['./tool', '#!/no/such/shell\n', 'ENOENT', 'interpreter /no/such/shell, which does not exist'],
    ['./tool', '#!/bin/sh\r\necho\r\n', 'ENOENT', 'CRLF'],
    ["./it's tmp", '', 'EACCES', 'is a directory'],
    ['tool', '#!/bin/sh\n', 'ENOENT', 'not found on PATH'],
  ])('says why %s with %j cannot start', async (program, text, code, cause) => {
    write('tool', text);
    const options = { ...path, ...setting({ PATH: `.::${process.env.PATH}` }) };
    await expect(run([program], options)).rejects.toMatchObject({ code, message: expect.stringContaining(cause) });
  });

  test('says when its directory is missing, its arguments too long, or one holds a NUL', async () => {
    await expect(run(['true'], { ...path, cwd: 'gone' })).rejects.toThrow(`directory ${root}/gone does not exist`);
    const args = Array.from({ length: 400 }, () => 'x'.repeat(20_000));
    await expect(run(['true', ...args], path)).rejects.toMatchObject({ code: 'E2BIG' });
    await expect(run(['echo', 'a\0b'], path)).rejects.toThrow('NUL');
  });

  // The macOS branch gives a socket as stdin, which Linux cannot open again.
  test.skipIf(FORCED_MACOS)('can open /dev/stdin, /dev/stdout and /dev/stderr', async () => {
    const script = 'sleep 0.1; cat /dev/stdin > /dev/stdout; cat /dev/stdin; echo err > /dev/stderr';
    expect(await sh(script, { ...path, stdin: feed('in') })).toMatchObject({ out: 'in', err: 'err\n', code: 0 });
    expect(await sh(script, path)).toMatchObject({ out: '', err: 'err\n', code: 0 });
  });

  test('reads and writes redirected files itself', async () => {
    write("it's in", 'new\n');
    write('$out', 'old and longer\n');
    const options = { ...path, stdin: fromFile("it's in"), stdout: toFile('$out') };
    expect(await sh('cat; echo err >&2', options)).toMatchObject({ code: 0, err: 'err\n' });
    expect(read('$out')).toBe('new\n');
    await sh('cat; echo err >&2', { ...options, stderr: options.stdout });
    expect(read('$out')).toBe('new\nerr\n');
    await expect(run(['cat'], { ...path, stdin: fromFile('missing') })).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('is held back while its sink is busy', async () => {
    let [size, release] = [0, () => {}];
    const busy = new Promise<void>((resolve) => {
      release = resolve;
    });
    const stdout = (chunk: Uint8Array) => {
      size += chunk.length;
      return busy;
    };
    const running = start(['sh', '-c', 'head -c 20000000 /dev/zero; echo > finished'], { ...path, stdout });
    await until(() => expect(size).toBeGreaterThan(0));
    await sh('head -c 40000000 /dev/zero', { stdout: () => {} });
    expect(fs.existsSync(join(root, 'finished'))).toBe(false);
    release();
    await running.done;
    expect(size).toBe(20_000_000);
  });

  test('is ended when its sink or its stdin fails', async () => {
    const [child, error] = [sleeper(), new Error('broken')];
    await expect(sh(`echo; ${child.line}`, { ...path, stdout: () => Promise.reject(error) })).rejects.toBe(error);
    async function* stdin() {
      yield Buffer.from('half');
      throw error;
    }
    await expect(sh('cat && echo > complete', { ...path, stdin: stdin() })).rejects.toBe(error);
    expect([child.pids(), fs.existsSync(join(root, 'complete'))]).toEqual([[], false]);
  });

  test('gets the signal that interrupted the build', async () => {
    const [child, stop] = [sleeper(), new AbortController()];
    const running = start(['sh', '-c', `trap 'echo hup' HUP; ${child.line} & wait`], { ...path, signal: stop.signal });
    await child.runs(1);
    stop.abort(new Interrupt('SIGHUP'));
    expect((await running.done).out).toBe('hup\n');
  });

  test.skipIf(lacks('setsid'))('is cancelled with descendants that have left its group', async () => {
    const child = sleeper();
    const running = start(['sh', '-c', `setsid ${child.line} & wait`], path);
    await child.runs(1);
    running.abort();
    await running.done;
    expect(child.pids()).toEqual([]);
  });

  test('is marked, and its group noted, where the build keeps a crash log', async () => {
    const noted: number[] = [];
    const crashLog = {
      marker: 'this-run',
      crashTimeFile: join(root, 'died'),
      noteGroup: (pid) => noted.push(pid),
      noteWatchdog() {},
      noteScratch() {},
    };
    const build = { ...context.build, crashLog };
    const { out } = await sh('echo $TSBUILD_RUN $(ps -o pgid= -p $$)', {
      ...path,
      ...setting({ TSBUILD_RUN: 'outer' }),
      build,
    });
    expect(out).toBe(`this-run ${noted[0]}\n`);
    await context.end();
    expect(fs.existsSync(crashLog.crashTimeFile)).toBe(false);
  });

  test('leaves no file open, however it ends', async () => {
    const round = async () => {
      await sh('echo a; sleep 0.02', path);
      await run(['cat'], { ...path, stdin: feed('a') });
      await run(['./missing'], { ...path, stdin: feed('a') }).catch(() => {});
      await sh('echo a', { ...path, tty: 'pty' });
      const cancelled = start(['sleep', '100'], path);
      cancelled.abort();
      await cancelled.done;
      await sh('true', path);
    };
    await round();
    const [open, pipes] = [fs.readdirSync('/dev/fd').length, temporaries().length];
    for (let i = 0; i < 10; i++) await round();
    await until(() => expect(fs.readdirSync('/dev/fd').length).toBeLessThanOrEqual(open));
    expect(temporaries()).toHaveLength(pipes);
  });
});

describe('a command on a pseudo-terminal', () => {
  const tty = 'pty';

  test('has it as all three streams and as /dev/tty, and reads end of file', async () => {
    const script = '[ -t 0 ] && [ -t 1 ] && [ -t 2 ] && echo a && echo b >&2 && echo c >/dev/tty; cat; cat; exit 3';
    expect(await sh(script, { tty })).toMatchObject({ out: 'a\nb\nc\n', code: 3 });
  });

  test('loses none of its output, even to a slow sink', async () => {
    let text = '';
    const stdout = async (chunk: Uint8Array) => {
      await new Promise((resolve) => setTimeout(resolve, 3));
      text += Buffer.from(chunk);
    };
    await run(['seq', '30000'], { tty, stdout });
    expect(text).toBe(Array.from({ length: 30000 }, (_, i) => `${i + 1}\n`).join(''));
  });

  test('keeps its stdin and its redirect', async () => {
    const result = await sh('cat; [ -t 2 ] && echo seen >&2', { tty, stdin: feed('in\n'), stdout: toFile('out') });
    expect([read('out'), result.err]).toEqual(['in\n', 'seen\n']);
  });

  test('fails to start, dies and is cancelled like any other', async () => {
    await expect(run(['./missing'], { tty })).rejects.toMatchObject({ code: 'ENOENT' });
    expect((await sh('kill -TERM $$', { tty })).signal).toBe('SIGTERM');
    const child = sleeper();
    const running = start(['sh', '-c', `${child.line}; :`], { tty });
    await child.runs(1);
    running.abort();
    await running.done;
    expect(child.pids()).toEqual([]);
  });
});
