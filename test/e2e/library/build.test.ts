import { getEventListeners } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  BuildError,
  build,
  chain,
  cmd,
  executable,
  files,
  local,
  MachineError,
  ScriptError,
  StepError,
  wrap,
} from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { sleeper } from '../../support/conformance.ts';
import { lacks, project, REPOSITORY } from '../../support/index.ts';

const copy = executable('cp');
const sh = (script: string) => cmd`sh -c ${script}`;
const rejection = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable('it succeeded'),
    (error) => error,
  );
const copies = () => {
  for (const source of files('*.txt')) chain(`copy ${source}`).from(source).run(copy).to(`out/${source}`);
};

describe('build()', () => {
  test('builds what is stale in its root, and counts it', async () => {
    const p = project({ 'a.txt': 'a', 'b.txt': 'b' });
    expect(await build(copies, { root: p.root, targets: ['out/a.txt'] })).toMatchObject({ ran: 1, upToDate: 0 });
    expect(await build(copies, { root: p.root })).toMatchObject({ ran: 1, upToDate: 1 });
    expect([p.read('out/a.txt'), p.read('out/b.txt')]).toEqual(['a', 'b']);
  });

  test('tells its events in order, with the output of commands', async () => {
    const [p, events] = [project({ a: '' }), []];
    const define = () => void chain('greet').from('a').run(cmd`basename hello`, { label: 'say' });
    const options = { root: p.root, targets: ['greet'], onEvent: (event) => events.push(event) };
    await build(define, options);
    const step = { chain: 'greet', step: 'say' };
    expect(events.splice(0)).toMatchObject([
      { type: 'build-start', total: 1 },
      { type: 'step-start', step, command: 'basename hello', reason: { kind: 'new' } },
      { type: 'step-end', step, status: 'ran' },
      { type: 'output', step, stream: 'stdout', data: Buffer.from('hello\n') },
      { type: 'build-end', ran: 1, failed: 0 },
    ]);
    await build(define, options);
    expect(events.map((event) => event.type)).toEqual(['build-start', 'step-skip', 'build-end']);
  });

  test('rejects with what onEvent throws, and leaves the root usable', async () => {
    const [{ root }, error] = [project({ 'a.txt': '' }), new Error('listener')];
    const onEvent = (event) => {
      if (event.type === 'step-start') throw error;
    };
    await expect(build(copies, { root, onEvent })).rejects.toBe(error);
    expect(await build(copies, { root })).toMatchObject({ failed: 0 });
  });

  test('keeps to jobs', async () => {
    let [running, most] = [0, 0];
    const machine = {
      name: 'counting',
      async run() {
        most = Math.max(most, ++running);
        await new Promise((resolve) => setTimeout(resolve, 20));
        running--;
        return { code: 0 };
      },
    };
    const define = () => {
      for (let i = 0; i < 9; i++) chain({ default: true }).run(cmd`true`);
    };
    await build(define, { root: project().root, jobs: 3, machine });
    expect(most).toBe(3);
  });

  test.each([
    [{ jobs: 0 }, 'jobs'],
    [{ target: ['a'] }, 'target'],
    [{ targets: ['nothing'] }, 'nothing'],
    [{ machine: {} }, 'machine'],
    [{ root: '/no/such/root' }, '/no/such/root'],
  ])('rejects the options %j', async (options, culprit) => {
    const error = await rejection(build(copies, { root: project({ 'a.txt': '' }).root, ...options }));
    expect(error).toBeInstanceOf(ScriptError);
    expect(error.message).toContain(culprit);
  });

  test('keeps two builds in one process apart, even while both scripts wait', async () => {
    const projects = [project({ 'a.txt': 'a' }), project({ 'b.txt': 'b' })];
    const define = async () => {
      await new Promise((resolve) => setTimeout(resolve, 5));
      copies();
      await new Promise((resolve) => setTimeout(resolve, 5));
      chain('same name').run(cmd`pwd > {out}`).to('out/where');
    };
    const cwd = process.cwd();
    await Promise.all(projects.map(({ root }) => build(define, { root })));
    expect(projects.map((p) => p.list('out'))).toEqual([
      ['a.txt', 'where'],
      ['b.txt', 'where'],
    ]);
    for (const p of projects) expect(p.read('out/where')).toBe(`${p.root}\n`);
    expect(process.cwd()).toBe(cwd);
  });

  test('lets two builds of one root take turns', async () => {
    const { root } = project({ 'a.txt': 'a' });
    const results = await Promise.all([build(copies, { root }), build(copies, { root })]);
    expect(results.map(({ ran }) => ran).sort()).toEqual([0, 1]);
  });

  test('prints nothing, sets no exit code, leaves no handler, and lets the process end', async () => {
    const library = pathToFileURL(join(REPOSITORY, 'dist/index.js'));
    const program = `import { build, chain, cmd, execute } from '${library}';
      const handlers = () => JSON.stringify(process.eventNames().filter((name) => name !== 'exit').map((name) => [String(name), process.listenerCount(name)]));
      const [before, atExit] = [handlers(), process.listenerCount('exit')];
      await build(() => { chain().run(cmd\`echo a | cat\`).run(cmd\`touch {out}\`).to('a'); });
      await build(() => { chain().run(cmd\`ls missing {out}\`).to('b'); }).catch(() => {});
      for (const _ of [1, 2, 3]) (await execute(chain().run(cmd\`echo a > {out}\`).run(cmd\`cat {in}\`))).dispose();
      // The package tmp adds one when it is loaded.
      if (process.listenerCount('exit') > atExit + 1) console.log('exit listeners pile up');
      console.log(handlers() === before ? 'clean' : before + handlers());`;
    const p = project({ 'main.mjs': program });
    expect((await p.exec(process.execPath, 'main.mjs')).output).toBe('clean\n');
    expect([p.processes(), p.list(p.tmp)]).toEqual([[], []]);
  });
});

describe('a failed build rejects with a StepError', () => {
  const failure = async (add, p = project({ 'sub/broken': '#!/no/such\n' }), options = {}) => {
    const define = () => void add(chain('job', { dir: 'sub', default: true }));
    const error = await rejection(build(define, { root: p.root, ...options }));
    expect(error).toBeInstanceOf(StepError);
    expect(error).toBeInstanceOf(BuildError);
    expect(error).toMatchObject({ chain: 'job', dir: p.path('sub') });
    return error;
  };
  const boom = new Error('boom');
  const throwing = (thrown) => () => {
    throw thrown;
  };

  test.each([
    ['start', (job) => job.run(cmd`./broken a`), { args: ['./broken', 'a'] }],
    ['start', (job) => job.run(cmd`no-such-program`), { message: expect.stringContaining('no-such-program') }],
    [
      'exit-code',
      (job) => job.run(sh('exit 3'), { label: 'x' }),
      { step: 'x', args: ['sh', '-c', 'exit 3'], exitCode: 3 },
    ],
    ['signal', (job) => job.run(sh('kill -TERM $$')), { signal: 'SIGTERM', exitCode: undefined }],
    ['timeout', (job) => job.run(cmd`sleep 600`, { timeout: 50 }), { args: ['sleep', '600'] }],
    ['function', (job) => job.call(throwing(boom)), { cause: boom }],
    ['function', (job) => job.call(throwing('text')), { cause: 'text' }],
    ['missing-input', (job) => job.from('absent').run(cmd`cat {in}`), { message: expect.stringContaining('absent') }],
    ['missing-output', (job) => job.run(cmd`true {out}`).to('out'), { message: expect.stringContaining('sub/out') }],
  ])('of kind %s', async (kind, add, details) => {
    expect(await failure(add)).toMatchObject({ kind, ...details });
  });

  test('of kind machine, if the machine is out of reach', async () => {
    const machine = { name: 'far', run: () => Promise.reject(new MachineError('far is out of reach')) };
    const error = await failure((job) => job.run(cmd`true`), undefined, { machine });
    expect(error).toMatchObject({ kind: 'machine', message: expect.stringContaining('out of reach') });
  });

  test('that holds the head and the tail of a long stderr', async () => {
    const { stderr } = await failure((job) => job.run(sh('seq 1000000 >&2; exit 1')));
    expect([stderr.startsWith('1\n2\n'), stderr.endsWith('999999\n1000000\n')]).toEqual([true, true]);
    expect(stderr.length).toBeLessThan(200_000);
  });
});

describe('cancelling', () => {
  test('ends commands and functions, keeps finished work, and rejects with the reason', async () => {
    const [p, child, stop, reason] = [project({ a: 'a' }), sleeper(), new AbortController(), new Error('enough')];
    const define = () => {
      const first = chain().from('a').run(copy).to('b');
      chain()
        .from(first)
        .run(cmd`sh -c ${`echo half > "$0"; ${child.line}; :`} {out}`)
        .to('c');
      chain({ default: false })
        .call(({ signal }) => new Promise((end) => signal.addEventListener('abort', end)))
        .to('d');
    };
    const running = rejection(build(define, { root: p.root, signal: stop.signal, jobs: 2 }));
    await child.runs(1);
    stop.abort(reason);
    expect(await running).toBe(reason);
    expect([child.pids(), p.exists('c')]).toEqual([[], false]);
    expect(await build(define, { root: p.root, targets: ['b'] })).toMatchObject({ ran: 0, upToDate: 1 });
  });

  test('beforehand runs nothing', async () => {
    const p = project({ 'a.txt': '' });
    await expect(build(copies, { root: p.root, signal: AbortSignal.abort() })).rejects.toMatchObject({
      name: 'AbortError',
    });
    expect(p.exists('out')).toBe(false);
  });

  test('leaves no listener on a signal that never fires', async () => {
    const { signal } = new AbortController();
    await build(copies, { root: project({ 'a.txt': '' }).root, signal });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});

describe('a machine', () => {
  const at = (place: string) => wrap(['env', `PLACE=${place}`]);
  const tell = cmd`printenv PLACE > {out}`;

  test('is set for a build, a chain or a step, and another one reruns the step', async () => {
    const p = project();
    const define = () => {
      chain().run(tell).to('a');
      chain({ machine: at('chain') })
        .run(tell)
        .to('b');
      chain({ machine: at('chain') })
        .run(tell, { machine: at('step') })
        .to('c');
    };
    await build(define, { root: p.root, machine: at('build') });
    expect(['a', 'b', 'c'].map((name) => p.read(name))).toEqual(['build\n', 'chain\n', 'step\n']);
    expect(await build(define, { root: p.root, machine: at('build') })).toMatchObject({ ran: 0 });
    expect(await build(define, { root: p.root, machine: at('other') })).toMatchObject({ ran: 1 });
  });

  test('takes a few lines to write', async () => {
    const machine = {
      name: 'parrot',
      remote: true,
      async run({ program, args, stdout }) {
        await stdout(Buffer.from([program, ...args].join(' ')));
        return { code: 0 };
      },
    };
    const p = project();
    await build(() => void chain().run(cmd`say hello > {out}`).to('out'), { root: p.root, machine });
    expect(p.read('out')).toBe('say hello');
  });

  test('may hand a changed command on to the local one', async () => {
    const machine = {
      name: 'echoing',
      run: (command) => local.run({ ...command, program: 'echo', args: [command.program, ...command.args] }),
    };
    const p = project();
    await build(() => void chain().run(cmd`ls a > {out}`).to('out'), { root: p.root, machine });
    expect(p.read('out')).toBe('ls a\n');
  });

  test('made by wrap() may be a script in the root, and have programs that only it knows', async () => {
    const script = "chain({ dir: 'sub', machine: wrap(['./inside', 'a b']) }).run(cmd`unknown c > {out}`).to('out');";
    const p = project({ inside: '#!/bin/sh\nprintf "[%s]" "$@"\n' }, script);
    await p.build();
    expect(p.read('sub/out')).toBe('[a b][unknown][c]');
  });

  test.skipIf(lacks('busybox'))('made by wrap() runs busybox applets', async () => {
    const [p, machine] = [project(), wrap(['busybox'])];
    await build(() => void chain().run(cmd`ash -c 'echo a' | tr a b > {out}`).to('out'), { root: p.root, machine });
    expect(p.read('out')).toBe('b\n');
  });

  test('made by wrap() names a wrapper that is missing, and refuses a prefix that is no list', async () => {
    const options = { root: project({ 'a.txt': '' }).root, machine: wrap(['no-such-wrapper']) };
    const failure = { kind: 'start', message: expect.stringContaining('no-such-wrapper') };
    await expect(build(copies, options)).rejects.toMatchObject(failure);
    for (const prefix of [[], 'nice -n 10', ['nice', 10]]) expect(() => wrap(prefix as never)).toThrow(ScriptError);
  });
});
