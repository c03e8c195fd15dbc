import { execFileSync } from 'node:child_process';
import { randomBytes, randomInt } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import type { BuildContext, Command, EnvChange, EnvRecipe, Machine } from '../../src/machine/machine.ts';
import { applyChange } from '../../src/machine/shell-words.ts';

/** Where a machine may fall short of the local one. */
export interface Abilities {
  /** False if a death by signal N may come back as the exit code 128+N, as it does through a shell. */
  readonly tellsSignals?: boolean;
  /** False if a program that cannot start may come back as exit code 127 or 126, as it does behind a prefix. */
  readonly tellsStartFailures?: boolean;
  /** Names that the machine's own tools never look for on `PATH`, as BusyBox can be built not to for its applets. */
  readonly reservedNames?: readonly string[];
}

export const HOSTILE = [
  ...['', ' ', 'a b', "it's", '"q"', '\\', 'a\\nb', '$HOME', '$(echo no)', '`echo no`', '*', '?', '[a]', '~', '#x'],
  ...['a;b', 'a&b', 'a|b', '>x', '!!', '-n', '--', 'a=b', '%s', '{a,b}', 'one\ntwo', 'end\n', '\t', '\r', '\x01\x7f'],
  'é ü 日本 🎉',
];

/** The smallest build that a machine can be handed. */
export function testBuild(root: string) {
  const cleanups: (() => void | Promise<void>)[] = [];
  const build: BuildContext = { root, defer: (cleanup) => void cleanups.push(cleanup), onCrash: () => {} };
  const end = async () => {
    while (cleanups.length > 0) await cleanups.pop()?.();
  };
  return { build, end };
}

export type StartOptions = Partial<Command> & { merge?: boolean };

/** Starts a command as the engine would. Paths in `cwd`, `inputs` and `outputs` may be relative to the root. */
export function startOn(machine: Machine, build: BuildContext, argv: string[], options: StartOptions = {}) {
  const { merge, cwd = '.', inputs = [], outputs = [], ...rest } = options;
  const envRecipe = options.envRecipe ?? { inherit: true, changes: [] };
  const chunks = { out: [] as Buffer[], err: [] as Buffer[] };
  const stdout = (chunk: Uint8Array) => void chunks.out.push(Buffer.from(chunk));
  const stderr = merge ? stdout : (chunk: Uint8Array) => void chunks.err.push(Buffer.from(chunk));
  const stop = new AbortController();
  const soFar = () => Buffer.concat(chunks.out).toString();
  const done = machine
    .run({
      program: argv[0],
      args: argv.slice(1),
      cwd: resolve(build.root, cwd),
      env: localEnv(build.root, envRecipe),
      envRecipe,
      stdout,
      stderr,
      inputs: inputs.map((path) => resolve(build.root, path)),
      outputs: outputs.map((path) => resolve(build.root, path)),
      signal: stop.signal,
      build,
      ...rest,
    })
    .then((exit) => ({
      code: exit.code,
      signal: exit.signal,
      bytes: Buffer.concat(chunks.out),
      out: soFar(),
      err: Buffer.concat(chunks.err).toString(),
    }));
  const says = (text: string) => until(() => expect(soFar()).toContain(text));
  return { done, says, abort: () => stop.abort(new Error('cancelled')) };
}

function localEnv(root: string, { inherit, changes }: EnvRecipe) {
  const all = Object.entries({ ...process.env, PATH: `${root}/node_modules/.bin:${process.env.PATH}` });
  const env = new Map(all.filter(([name]) => inherit === true || (inherit !== false && inherit.includes(name))));
  for (const change of changes) env.set(change.name, applyChange(env.get(change.name), change));
  return Object.fromEntries([...env].filter(([, value]) => value !== undefined));
}

export const until = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 25 });

/** A long `sleep` that can be told from every other. All machines under test share this computer's kernel. */
export function sleeper() {
  const line = `sleep 600.${randomInt(1e8, 1e9)}`;
  const pids = () =>
    execFileSync('ps', ['-A', '-ww', '-o', 'pid=,args='], { encoding: 'utf8', maxBuffer: 2 ** 28 })
      .split('\n')
      .filter((row) => row.replace(/^\s*\d+\s+/, '').trim() === line)
      .map((row) => Number.parseInt(row, 10));
  return { line, pids, runs: (count: number) => until(() => expect(pids()).toHaveLength(count)) };
}

const change = (action: EnvChange['action'], name: string, value = '', separator = '') => ({
  action,
  name,
  value,
  separator,
});

/**
 * What every machine must do. It needs `sh` and the POSIX tools there, and room for two commands at once.
 * `create` is called once, after the `beforeAll` hooks of the enclosing file.
 */
export function conformance(name: string, create: () => Machine | Promise<Machine>, abilities: Abilities = {}) {
  const { tellsSignals = true, tellsStartFailures = true, reservedNames = [] } = abilities;

  describe(`${name} is a machine`, { timeout: 90_000 }, () => {
    let machine: Machine;
    let root: string;
    let context: ReturnType<typeof testBuild>;

    const start = (argv: string[], options?: StartOptions) => startOn(machine, context.build, argv, options);
    const run = (argv: string[], options?: StartOptions) => start(argv, options).done;
    const sh = (script: string, options?: StartOptions) => run(['sh', '-c', script], options);
    const read = (path: string) => fs.readFileSync(resolve(root, path), 'utf8');
    const mkdir = (path: string) => fs.mkdirSync(resolve(root, path), { recursive: true });
    const write = (path: string, content: string | Buffer, mode = 0o644) => {
      mkdir(dirname(path));
      fs.writeFileSync(resolve(root, path), content, { mode });
      return path;
    };
    const withEnv = (inherit: EnvRecipe['inherit'], ...changes: EnvChange[]) => ({ envRecipe: { inherit, changes } });
    async function* feed(...parts: (string | Buffer)[]) {
      for (const part of parts) yield Buffer.from(part);
    }

    beforeAll(async () => {
      root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "tsbuild it's $a root-")));
      context = testBuild(root);
      machine = await create();
    }, 90_000);

    afterAll(async () => {
      await context.end();
      fs.rmSync(root, { recursive: true, force: true });
    }, 90_000);

    describe('arguments and directory', () => {
      test('passes every argument as it is', async () => {
        const { out, code } = await run(['sh', '-c', 'printf "%s\\0" "$@"', 'sh', ...HOSTILE]);
        expect(out.split('\0').slice(0, -1)).toEqual(HOSTILE);
        expect(code).toBe(0);
      });

      test('takes a long argument list', async () => {
        const args = Array.from({ length: 4000 }, (_, i) => `a rather long argument, number ${i} of many`);
        expect((await run(['sh', '-c', 'echo $#', 'sh', ...args])).out).toBe('4000\n');
      });

      test('runs in the working directory', async () => {
        const cwd = "-a dir/it's $x\n*";
        const inputs = [write(`${cwd}/here`, 'here\n'), write('above', 'above\n')];
        expect((await run(['cat', 'here', '../../above'], { cwd, inputs })).out).toBe('here\nabove\n');
      });

      test('runs a program given by a relative path', async () => {
        const tool = write('tools/a=b c', '#!/bin/sh\necho "tool $1"\n', 0o755);
        expect((await run(['./a=b c', 'x'], { cwd: 'tools', inputs: [tool] })).out).toBe('tool x\n');
      });

      const shellWords = ['echo', 'test', 'cd', 'exit', 'if'].filter((word) => !reservedNames.includes(word));

      test.each(shellWords)('runs the program %s, not the shell word', async (program) => {
        const tool = write(`shadow/${program}`, '#!/bin/sh\nprintf "program %s" "$1"\n', 0o755);
        const options = { inputs: [tool], ...withEnv(true, change('prepend', 'PATH', `${root}/shadow`, ':')) };
        expect((await run([program, 'x'], options)).out).toBe('program x');
      });

      test("finds programs in the root's node_modules/.bin", async () => {
        const tool = write('node_modules/.bin/own-tool', '#!/bin/sh\necho own\n', 0o755);
        mkdir('elsewhere');
        expect((await run(['own-tool'], { cwd: 'elsewhere', inputs: [tool] })).out).toBe('own\n');
      });
    });

    describe('environment', () => {
      test('sets any value', async () => {
        const changes = HOSTILE.map((value, i) => change('set', `V${i}`, value));
        const script = `printf '%s\\0' ${changes.map(({ name }) => `"\${${name}-unset}"`).join(' ')}`;
        expect((await sh(script, withEnv(true, ...changes))).out.split('\0').slice(0, -1)).toEqual(HOSTILE);
      });

      test('applies changes in order', async () => {
        const options = withEnv(
          true,
          change('set', 'A', 'mid'),
          change('prepend', 'A', "$it's", ' '),
          change('append', 'A', 'end', ','),
          change('append', 'NEVER_SET', 'alone', ':'),
          change('unset', 'HOME'),
        );
        expect((await sh('echo "$A|$NEVER_SET|${HOME-unset}"', options)).out).toBe("$it's mid,end|alone|unset\n");
      });

      test("extends the machine's own value", async () => {
        const plain = (await sh('printf %s "$PATH"')).out;
        const extended = await sh('printf %s "$PATH"', withEnv(true, change('append', 'PATH', '/a b', ':')));
        expect(extended.out).toBe(`${plain}:/a b`);
      });

      test('inherits nothing, or only what is named', async () => {
        const names = async (options: StartOptions) => (await run(['env'], options)).out.match(/^\w+(?==)/gm)?.sort();
        expect(await names(withEnv(false, change('set', 'ONLY', '1')))).toEqual(['ONLY']);
        expect(await names(withEnv(['PATH', 'NEVER_SET']))).toEqual(['PATH']);
      });

      test('carries nothing over from one command to the next', async () => {
        await sh('true', withEnv(true, change('set', 'LEFT_OVER', '1')));
        expect((await sh('echo "${LEFT_OVER-unset}"')).out).toBe('unset\n');
      });
    });

    describe('streams', () => {
      test('gives end of file where there is no stdin', async () => {
        expect(await run(['cat'])).toMatchObject({ code: 0, out: '' });
      });

      test('feeds stdin in order', async () => {
        expect((await run(['cat'], { stdin: feed('one\n', '', 'two') })).out).toBe('one\ntwo');
      });

      test('carries megabytes of any bytes both ways', async () => {
        const parts = Array.from({ length: 24 }, () => randomBytes(256 * 1024));
        const { bytes, code } = await run(['cat'], { stdin: feed(...parts) });
        expect(bytes.equals(Buffer.concat(parts))).toBe(true);
        expect(code).toBe(0);
      });

      test('lets a command leave its stdin unread', async () => {
        async function* endless() {
          for (;;) yield Buffer.alloc(65536, 'y\n');
        }
        expect(await run(['head', '-n', '1'], { stdin: endless() })).toMatchObject({ code: 0, out: 'y\n' });
      });

      test('does not wait for a stdin that stays open', async () => {
        async function* silent() {
          yield await new Promise<Buffer>(() => {});
        }
        expect(await sh('echo done', { stdin: silent() })).toMatchObject({ code: 0, out: 'done\n' });
      });

      test('streams while the command runs, even part of a line', async () => {
        let answer = (_: Buffer) => {};
        const answered = new Promise<Buffer>((resolve) => {
          answer = resolve;
        });
        async function* stdin() {
          yield await answered;
        }
        const asking = start(['sh', '-c', 'printf "name? "; read a; echo "hello $a"'], { stdin: stdin(), live: true });
        await asking.says('name? ');
        answer(Buffer.from('you\n'));
        expect((await asking.done).out).toBe('name? hello you\n');
      });

      test('keeps stdout and stderr apart, and adds nothing to either', async () => {
        expect(await sh('printf out; printf err >&2; exit 3')).toMatchObject({ out: 'out', err: 'err', code: 3 });
      });

      test('keeps them in order when they share a sink', async () => {
        const script = 'i=0; while [ $i -lt 200 ]; do echo o$i; echo e$i >&2; i=$((i+1)); done';
        const expected = Array.from({ length: 200 }, (_, i) => `o${i}\ne${i}\n`).join('');
        expect((await sh(script, { merge: true })).out).toBe(expected);
      });

      test('delivers everything to a slow sink before it settles', async () => {
        let size = 0;
        const stdout = async (chunk: Uint8Array) => {
          await new Promise((resolve) => setTimeout(resolve, 2));
          size += chunk.length;
        };
        await sh('dd if=/dev/zero bs=1000 count=1500 2>/dev/null', { stdout });
        expect(size).toBe(1_500_000);
      });

      test('does not wait for a background child that holds stdout', async () => {
        const child = sleeper();
        try {
          expect(await sh(`${child.line} & echo started`)).toMatchObject({ code: 0, out: 'started\n' });
        } finally {
          for (const pid of child.pids()) process.kill(pid, 'SIGKILL');
        }
      });
    });

    describe('endings', () => {
      test.each([0, 1, 2, 125, 126, 127, 130, 143, 200, 255])('reports exit code %i', async (code) => {
        expect(await sh(`exit ${code}`)).toMatchObject({ code, signal: undefined, err: '' });
      });

      test.each([
        ['TERM', 143],
        ['KILL', 137],
        ['INT', 130],
      ])('reports a death by SIG%s', async (name, code) => {
        const exit = await sh(`kill -${name} $$; sleep 5`);
        if (tellsSignals || exit.signal) expect(exit).toMatchObject({ signal: `SIG${name}`, code: undefined });
        else expect(exit.code).toBe(code);
        expect(exit.err).toBe('');
      });

      test.each([
        ['no-such-program-anywhere', 'ENOENT', 127],
        ['./no/such/file', 'ENOENT', 127],
        ['./not-executable', 'EACCES', 126],
      ])('cannot start %s', async (program, code, exitCode) => {
        const outcome = await run([program], { inputs: [write('not-executable', 'text')] }).catch((error) => error);
        if (tellsStartFailures) expect(outcome).toBeInstanceOf(Error);
        expect(outcome.code).toBe(outcome instanceof Error ? code : exitCode);
      });
    });

    describe('files', () => {
      test('reads inputs and writes outputs, whatever their names and bytes', async () => {
        const data = randomBytes(300_000);
        const [input, output] = ["in/-it's $a\\n\n*é.bin", `out/${'long '.repeat(40)}"b"\n.bin`];
        write(input, data);
        mkdir('out');
        expect((await run(['cp', input, output], { inputs: [input], outputs: [output] })).code).toBe(0);
        expect(fs.readFileSync(join(root, output)).equals(data)).toBe(true);
      });

      test('sees an input as it is now', async () => {
        for (const text of ['first', 'other', '']) {
          expect((await run(['cat', 'edited'], { inputs: [write('edited', text)] })).out).toBe(text);
        }
      });

      test('sees a folder as it is now', async () => {
        const list = async (...inputs: string[]) =>
          (await sh('find tree | sort', { inputs: ['tree', ...inputs] })).out.trim().split('\n');
        mkdir('tree/empty');
        const [a, b] = [write('tree/a', ''), write('tree/sub/b', '')];
        expect(await list(a, 'tree/empty', 'tree/sub', b)).toEqual(['tree', a, 'tree/empty', 'tree/sub', b]);
        fs.rmSync(join(root, 'tree/sub'), { recursive: true });
        expect(await list(a, 'tree/empty')).toEqual(['tree', a, 'tree/empty']);
      });

      test('writes a folder, with modes and links', async () => {
        const script = `mkdir -p site/a/empty && echo 1 > site/a/page && echo 2 > site/run && chmod 755 site/run &&
          ln -s a/page site/link`;
        expect((await sh(script, { outputs: ['site'] })).code).toBe(0);
        expect(read('site/a/page')).toBe('1\n');
        expect(fs.readdirSync(join(root, 'site/a')).sort()).toEqual(['empty', 'page']);
        expect(fs.statSync(join(root, 'site/run')).mode & 0o100).toBe(0o100);
        expect(fs.statSync(join(root, 'site/a/page')).mode & 0o100).toBe(0);
        expect(fs.readlinkSync(join(root, 'site/link'))).toBe('a/page');
        expect(fs.statSync(join(root, 'site/run')).uid).toBe(process.getuid?.());
      });

      test('writes into a folder that exists, and leaves alone what else is in it', async () => {
        write('existing/mine', 'mine');
        const before = fs.statSync(join(root, 'existing/mine')).mtimeMs;
        expect((await sh('echo new > existing/new', { outputs: ['existing'] })).code).toBe(0);
        expect([read('existing/mine'), read('existing/new')]).toEqual(['mine', 'new\n']);
        expect(fs.statSync(join(root, 'existing/mine')).mtimeMs).toBe(before);
      });

      test('does not bring back an old output that was removed', async () => {
        for (const word of ['old', 'new']) {
          for (const path of ['log', 'made']) fs.rmSync(join(root, path), { recursive: true, force: true });
          await sh(`echo ${word} >> log; mkdir -p made; echo > made/${word}`, { outputs: ['log', 'made'] });
          expect([read('log'), fs.readdirSync(join(root, 'made'))]).toEqual([`${word}\n`, [word]]);
        }
      });

      test('builds on an old output that was kept', async () => {
        await sh('echo two >> kept', { outputs: [write('kept', 'one\n')] });
        expect(read('kept')).toBe('one\ntwo\n');
      });

      test('accepts an output that is never written', async () => {
        expect((await sh('echo 1 > written', { outputs: ['unwritten', 'written'] })).code).toBe(0);
        expect([fs.existsSync(join(root, 'unwritten')), read('written')]).toEqual([false, '1\n']);
      });

      test.each(['under the root', "in the system's folder"])('hands on a temporary file %s', async (where) => {
        const folder = where === 'under the root' ? '.tsbuild/live/run' : tmpdir();
        const temp = `${folder}/tsbuild-${randomInt(1e9)}.tmp`;
        mkdir(folder);
        try {
          await run(['sh', '-c', 'echo between > "$0"', temp], { outputs: [temp] });
          expect(read(temp)).toBe('between\n');
          expect((await run(['cat', temp], { inputs: [temp] })).out).toBe('between\n');
        } finally {
          fs.rmSync(resolve(root, temp), { force: true });
        }
      });
    });

    describe('many commands, and cancelling', () => {
      test('keeps the results of many commands apart', async () => {
        const numbers = Array.from({ length: 12 }, (_, i) => i);
        const results = await Promise.all(numbers.map((i) => sh(`echo o${i}; echo e${i} >&2; exit ${i}`)));
        expect(results).toMatchObject(numbers.map((i) => ({ out: `o${i}\n`, err: `e${i}\n`, code: i })));
      });

      test('ends a command and its descendants on abort', async () => {
        const child = sleeper();
        const running = start(['sh', '-c', `${child.line} & sh -c '${child.line}; :' & wait`]);
        await child.runs(2);
        running.abort();
        expect((await running.done).code).not.toBe(0);
        expect(child.pids()).toEqual([]);
      });

      test('asks politely first, and delivers the last words', async () => {
        const child = sleeper();
        const running = start(['sh', '-c', `trap 'echo bye; exit 7' TERM; ${child.line} & wait`]);
        await child.runs(1);
        running.abort();
        expect((await running.done).out).toBe('bye\n');
      });

      test('ends by force a command that ignores the request', async () => {
        const child = sleeper();
        const running = start(['sh', '-c', `trap '' TERM; ${child.line}; :`]);
        await child.runs(1);
        running.abort();
        expect((await running.done).code).not.toBe(0);
        expect(child.pids()).toEqual([]);
      });

      test('runs two commands at once, and cancels one alone', async () => {
        const [first, second] = [sleeper(), sleeper()];
        const [doomed, spared] = [first, second].map(({ line }) => start(['sh', '-c', `${line}; echo survived`]));
        await Promise.all([first.runs(1), second.runs(1)]);
        doomed.abort();
        await doomed.done;
        expect([first.pids().length, second.pids().length]).toEqual([0, 1]);
        process.kill(second.pids()[0]);
        expect(await spared.done).toMatchObject({ code: 0, out: 'survived\n' });
      });

      test('settles when the abort comes at once, and leaves nothing running', async () => {
        const child = sleeper();
        const running = start(child.line.split(' '));
        running.abort();
        expect((await running.done.catch((error) => error)).code).not.toBe(0);
        expect((await sh('echo next')).out).toBe('next\n');
        expect(child.pids()).toEqual([]);
      });
    });
  });
}
