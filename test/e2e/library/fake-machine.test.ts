import { build, chain, cmd, executable, execute } from 'tsbuild';
import { fakeMachine } from 'tsbuild/testing';
import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';

const run = (machine, work, options = {}, p = project()) =>
  execute(chain('job').run(work, options), { cwd: p.root, machine });

describe('the fake machine', () => {
  test('answers by exact arguments, by prefix or by predicate, and the last reply given wins', async () => {
    const machine = fakeMachine()
      .on((call) => call.args.includes('x'), { stdout: 'predicate' })
      .on({ startsWith: ['tool', 'a'] }, { stdout: 'prefix' })
      .on(['tool', 'a'], (call) => ({ stdout: `exact ${call.args.length}` }));
    const p = project();
    const answers = [];
    for (const args of [['a'], ['a', 'x'], ['x']]) {
      await execute(chain().run(cmd`tool ${args} > {out}`).to('out'), { cwd: p.root, machine });
      answers.push(p.read('out'));
    }
    expect(answers).toEqual(['exact 2', 'prefix', 'predicate']);
  });

  test('records arguments, directory, environment and stdin, through a pipeline too', async () => {
    const machine = fakeMachine()
      .on(['first', 'a b'], { stdout: 'piped' })
      .on((call) => call.stdin === 'piped');
    const p = project({ 'sub/f': 'file' });
    await run(machine, cmd`first 'a b' | second`, { dir: 'sub', env: { A: '1' }, stdin: ['text ', { file: 'f' }] }, p);
    expect(machine.calls).toMatchObject([
      { args: ['first', 'a b'], dir: p.path('sub'), env: { A: '1' }, stdin: 'text file', killed: false },
      { args: ['second'], stdin: 'piped' },
    ]);
  });

  test('fails with an exit code or a signal, and with stderr', async () => {
    const machine = fakeMachine().on(['a'], { exitCode: 2, stderr: 'why' }).on(['b'], { signal: 'SIGSEGV' });
    await expect(run(machine, cmd`a`)).rejects.toMatchObject({ kind: 'exit-code', exitCode: 2, stderr: 'why' });
    await expect(run(machine, cmd`b`)).rejects.toMatchObject({ kind: 'signal', signal: 'SIGSEGV' });
  });

  test('writes outputs and other files, so that a build is incremental on it', async () => {
    const machine = fakeMachine().on({ startsWith: ['cc'] }, ({ args }) => ({
      output: 'object',
      files: { [args[args.indexOf('-MF') + 1]]: 'a.o: a.c a.h\n' },
    }));
    const p = project({ 'a.c': '', 'a.h': '' });
    const compile = executable('cc', { output: { option: '-o' }, depfile: 'gcc' });
    const again = () => build(() => void chain().from('a.c').run(compile).to('a.o'), { root: p.root, machine });
    await again();
    await again();
    expect([p.read('a.o'), machine.calls.length]).toEqual(['object', 1]);
    p.write('a.h', 'changed');
    await again();
    expect(machine.calls).toHaveLength(2);
  });

  test('holds a command until it is released', async () => {
    const machine = fakeMachine().on(['slow'], { hold: true }).on(['next']);
    const job = chain()
      .run(cmd`slow`)
      .run(cmd`next`, { okExitCodes: [0] });
    const running = execute(job, { cwd: project().root, machine });
    const call = await machine.called(['slow']);
    await new Promise((resolve) => setImmediate(resolve));
    expect(machine.calls).toHaveLength(1);
    call.release({ exitCode: 5, stderr: 'late' });
    await expect(running).rejects.toMatchObject({ exitCode: 5, stderr: 'late' });
  });

  test('holds a command until it is killed', async () => {
    const machine = fakeMachine().on(['slow'], { hold: true });
    await expect(run(machine, cmd`slow`, { timeout: 20 })).rejects.toMatchObject({ kind: 'timeout' });
    expect(machine.calls).toMatchObject([{ killed: true }]);
  });

  test('fails loudly on a call that it does not expect, whatever exit codes are accepted', async () => {
    const machine = fakeMachine().on(['cc', '-O2']);
    await expect(run(machine, cmd`cc -O3`, { okExitCodes: () => true })).rejects.toMatchObject({
      kind: 'machine',
      message: expect.stringContaining('did not expect this call: cc -O3'),
      hints: expect.arrayContaining(['it expects cc -O2']),
    });
  });

  test('refuses a matcher of another form', () => {
    expect(() => fakeMachine().on('cc -c' as never)).toThrow('array of strings');
  });
});
