import { writeFileSync } from 'node:fs';
import { build, chain, cmd, execute, StepError, wrap } from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { sleeper } from '../../support/conformance.ts';
import { project } from '../../support/index.ts';

/** Runs `fn` as a step, and returns what it returned. */
async function inStep(fn, chainOptions = {}, options = {}, p = project({ 'sub/here': 'here\n' })) {
  let result: unknown;
  const step = async (context) => {
    result = await fn(context);
  };
  await execute(chain('job', chainOptions).call(step), { cwd: p.root, ...options });
  return result;
}

describe('exec', () => {
  test("returns a command's output, from the step's directory and environment", async () => {
    const work = cmd`sh -c 'cat here -; echo $A$B >&2; exit 3'`;
    const options = { stdin: 'fed', env: { B: 'b' }, okExitCodes: [3] };
    const result = await inStep(({ exec }) => exec(work, options), { dir: 'sub', env: { A: 'a' } });
    expect(result).toEqual({ stdout: 'here\nfed', stderr: 'ab\n', exitCode: 3 });
  });

  test('runs pipelines, several at once, and returns all of a long output', async () => {
    const all = ({ exec }) => Promise.all([1, 2, 3].map((n) => exec(cmd`yes ${n} | head -n 400000`)));
    const results = await inStep(all, {}, { jobs: 1 });
    expect(results.map(({ stdout }, i) => stdout === `${i + 1}\n`.repeat(400_000))).toEqual([true, true, true]);
  });

  test('rejects with a StepError, which the function may catch', async () => {
    const caught = (work, options?) => inStep(({ exec }) => exec(work, options).catch((error) => error));
    const failed = await caught(cmd`sh -c 'echo why >&2; exit 4'`);
    expect(failed).toBeInstanceOf(StepError);
    expect(failed).toMatchObject({ kind: 'exit-code', exitCode: 4, stderr: 'why\n', chain: 'job' });
    expect(await caught(cmd`no-such-program`)).toMatchObject({ kind: 'start' });
    expect(await caught(cmd`sleep 600`, { timeout: 50 })).toMatchObject({ kind: 'timeout' });
  });

  test("fails the step with the command's own details if it is not caught", async () => {
    const p = project({}, "chain('a').call(({ exec }) => exec(cmd`sh -c 'echo $0$0 >&2; exit 4' why`));");
    const run = await p.run('a');
    expect(run.status).toBe(1);
    expect(run.stderr).toContain('whywhy');
  });

  test("runs on the step's machine", async () => {
    const machine = wrap(['env', 'WHERE=wrapped']);
    expect(await inStep(({ exec }) => exec(cmd`printenv WHERE`), { machine })).toMatchObject({ stdout: 'wrapped\n' });
  });

  test('is cancelled with the step', async () => {
    const [child, stop] = [sleeper(), new AbortController()];
    const running = inStep(({ exec }) => exec(cmd`sh -c ${`${child.line}; :`}`), {}, { signal: stop.signal });
    await child.runs(1);
    stop.abort();
    await expect(running).rejects.toMatchObject({ name: 'AbortError' });
    expect(child.pids()).toEqual([]);
  });

  test("is ended by the step's timeout", async () => {
    const child = sleeper();
    const job = chain().call(({ exec }) => exec(cmd`sh -c ${child.line}`), { timeout: 300 });
    await expect(execute(job, { cwd: project().root })).rejects.toMatchObject({ kind: 'timeout' });
    expect(child.pids()).toEqual([]);
  });

  test('does not outlive a step that forgets to wait for it', async () => {
    const child = sleeper();
    await inStep(async ({ exec }) => {
      exec(cmd`sh -c ${child.line}`).catch(() => {});
      await child.runs(1);
    });
    expect(child.pids()).toEqual([]);
  });
});

describe('track', () => {
  test('makes inputs of the files that a function read, for as long as it reads them', async () => {
    const script = `import { readFileSync, writeFileSync } from 'node:fs';
      chain({ dir: 'sub' }).from('main').call(({ inputs, output, dir, track }) => {
        const name = readFileSync(inputs[0], 'utf8');
        track(name);
        writeFileSync(output, readFileSync(dir + '/' + name));
      }).to('out');`;
    const p = project({ 'sub/main': 'a', 'sub/a': 'A', 'sub/bb': 'B' }, script);
    await p.build();
    expect((await p.write('sub/bb', 'B2').build()).ran).toEqual([]);
    await p.write('sub/a', 'A2').build();
    expect(p.read('sub/out')).toBe('A2');
    p.write('sub/main', 'bb').remove('sub/a');
    await p.build();
    expect(p.read('sub/out')).toBe('B2');
    expect((await p.write('sub/a', 'back').build()).ran).toEqual([]);
  });

  test('refuses what is not a path', async () => {
    const define = () => {
      chain()
        .call(({ output, track }) => writeFileSync(output, `${track(7 as never)}`))
        .to('out');
    };
    await expect(build(define, { root: project().root })).rejects.toThrow(/track\(\).*7/);
  });
});

test('a function can run many commands at once, with no warning from Node', async () => {
  const script = "chain('many').call(({ exec }) => Promise.all(Array.from({ length: 30 }, () => exec(cmd`true`))));";
  const { status, stderr } = await project({}, script).run('many');
  expect(stderr).not.toMatch(/Warning/);
  expect(status).toBe(0);
});

test('files are still found in the root after a function has changed directory', async () => {
  const script = `const wander = chain('wander').call(() => process.chdir('elsewhere'));
    chain().from('in').after(wander).run(executable('cp')).to('out');`;
  const p = project({ in: 'one', 'elsewhere/in': 'a decoy' }, script);
  await p.build();
  await p.write('in', 'three').build();
  expect(p.read('out')).toBe('three');
  expect((await p.build()).ran).toEqual(['wander']);
});
