import { existsSync, readFileSync } from 'node:fs';
import { chain, cmd, executable, execute, optional, ScriptError, temp } from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { sleeper } from '../../support/conformance.ts';
import { project } from '../../support/index.ts';

const upper = cmd`tr a-z A-Z < {in} > {out}`;
const sort = cmd`sort {in} > {out}`;

describe('execute()', () => {
  test('runs every step every time, keeps no records, and returns the outputs', async () => {
    const p = project({ a: 'b\na\n' });
    const job = chain().from('a').run(upper).run(cmd`sh -c 'echo >> runs'`).run(sort).to('out/a');
    for (const _ of [1, 2]) expect(await execute(job, { cwd: p.root })).toEqual([p.path('out/a')]);
    expect([p.read('out/a'), p.read('runs')]).toEqual(['A\nB\n', '\n\n']);
    expect(p.list()).toEqual(['a', 'out', 'out/a', 'runs']);
  });

  test('leaves an earlier file that a step fails to replace, or does not write', async () => {
    const p = project({ made: 'good', extra: 'good' });
    const failing = chain().run(cmd`sh -c 'echo half > made; false'`, { makes: 'made' });
    await expect(execute(failing, { cwd: p.root })).rejects.toThrow('exit code 1');
    await execute(chain().run(cmd`true`, { makes: optional('extra') }), { cwd: p.root });
    expect([p.list(), p.read('made'), p.read('extra')]).toEqual([['extra', 'made'], 'good', 'good']);
  });

  test('runs first the chains that it names, and yields the files of a group', async () => {
    const p = project({ a: 'a' });
    const first = chain().from('a').run(upper).to('b');
    const second = chain().from(first).run(executable('cp')).to('c');
    chain().from('a').run(upper).to('unrelated');
    expect(await execute(chain().from(second, 'a'), { cwd: p.root })).toEqual([p.path('c'), p.path('a')]);
    expect([p.read('c'), p.exists('unrelated')]).toEqual(['A', false]);
  });

  test('keeps a final temporary file until it is disposed of, and no other', async () => {
    const p = project({ a: 'a' });
    const job = chain()
      .from('a')
      .run(upper)
      .run(cmd`echo {in} > {out}`, { output: temp('.txt') });
    const outputs = await execute(job, { cwd: p.root });
    expect(outputs).toEqual([expect.stringMatching(/\.txt$/)]);
    expect(existsSync(p.path(readFileSync(outputs[0], 'utf8').trim()))).toBe(false);
    outputs.dispose();
    outputs.dispose();
    expect([existsSync(outputs[0]), p.list()]).toEqual([false, ['a']]);
  });

  test('does not dispose of a named output', async () => {
    const p = project({ a: 'a' });
    (await execute(chain().from('a').run(upper).to('b'), { cwd: p.root })).dispose();
    expect(p.read('b')).toBe('A');
  });

  test('runs one chain again with other steps active, even side by side', async () => {
    const job = chain().from('a').run(upper, { label: 'upper' }).run(sort, { label: 'sort' }).to('out');
    const projects = [1, 2, 3, 4].map(() => project({ a: 'b\na\n' }));
    const runs = projects.map((p, i) => {
      job.step('upper').active(i < 2);
      job.step('sort').active(i % 2 === 0);
      return execute(job, { cwd: p.root });
    });
    expect((await Promise.all(runs)).map((outputs) => outputs.length)).toEqual([1, 1, 1, 0]);
    expect(projects.map((p) => p.exists('out') && p.read('out'))).toEqual(['A\nB\n', 'B\nA\n', 'a\nb\n', false]);
  });

  test('gives a dry run as a script, and changes nothing', async () => {
    const p = project({ a: 'b\na\n' });
    const { script } = await execute(chain().from('a').run(upper).run(sort).to('out/a'), { cwd: p.root, dryRun: true });
    expect(p.list()).toEqual(['a']);
    await p.exec('sh', { stdin: script, cwd: p.outside });
    expect([p.read('out/a'), p.list()]).toEqual(['A\nB\n', ['a', 'out', 'out/a']]);
  });

  test('leaves no temporary file and no half output when it fails or is cancelled', async () => {
    const [p, child, stop] = [project({ a: 'a' }), sleeper(), new AbortController()];
    const job = (last: string) =>
      chain()
        .from('a')
        .run(upper)
        .run(cmd`sh -c ${`echo "$0" > seen; echo half > "$1"; ${last}`} {in} {out}`)
        .to('out');
    const leftovers = () => [p.exists(p.read('seen').trim()), p.exists('out')];
    await expect(execute(job('exit 1'), { cwd: p.root })).rejects.toMatchObject({ kind: 'exit-code' });
    expect(leftovers()).toEqual([false, false]);
    const running = execute(job(child.line), { cwd: p.root, signal: stop.signal });
    await child.runs(1);
    stop.abort();
    await expect(running).rejects.toMatchObject({ name: 'AbortError' });
    expect(leftovers()).toEqual([false, false]);
  });

  test('rejects a missing input, and what is not a chain', async () => {
    const cwd = project().root;
    await expect(execute(chain().from('absent').run(upper).to('b'), { cwd })).rejects.toMatchObject({
      kind: 'missing-input',
    });
    await expect(execute(upper as never)).rejects.toBeInstanceOf(ScriptError);
  });
});
