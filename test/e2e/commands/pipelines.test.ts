import { Readable, Writable } from 'node:stream';
import { chain, cmd, executable, execute, pipe, prepend } from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { HOSTILE, sleeper } from '../../support/conformance.ts';
import { FORCED_MACOS, project } from '../../support/index.ts';

const sh = (script: string, options = {}) => cmd`sh -c ${script}`.with(options);
const cat = cmd`cat > {out}`;

/** Runs one step in a fresh project, and returns what it wrote. */
async function outputOf(work, options = {}, p = project()) {
  await execute(chain('job').run(work, options).to('out'), { cwd: p.root });
  return p.read('out');
}
const failureOf = (work, options = {}, p = project()) =>
  execute(chain('job').run(work, options), { cwd: p.root }).then(
    () => expect.unreachable('the step succeeded'),
    (error) => error,
  );

describe('a pipeline', () => {
  test('runs from a script, with files as {in} and {out}', async () => {
    const script = "chain().from('a b.txt').run(cmd`tr -s ' ' '\\n' < {in} | sort -u > {out}`).to('out/words');";
    const p = project({ 'a b.txt': 'b a  b\n' }, script);
    await p.build();
    expect(p.read('out/words')).toBe('a\nb\n');
    expect((await p.build()).ran).toEqual([]);
  });

  test('gives the inputs to its first executable and the output to its last', async () => {
    const p = project({ a: 'z\n', b: 'y\n' });
    const work = pipe(executable('cat'), executable('tr', { args: ['a-z', 'A-Z'] }), cmd`sort -o {out}`);
    expect(await outputOf(work, { input: ['a', 'b'] }, p)).toBe('Y\nZ\n');
  });

  test('lets no shell near a value', async () => {
    expect(await outputOf(cmd`printf '%s\0' ${HOSTILE} | cat > {out}`)).toBe(`${HOSTILE.join('\0')}\0`);
  });

  test('streams: a later stage acts while an earlier one runs', async () => {
    const first = sh('echo one; until [ -e seen ]; do sleep 0.01; done; echo two');
    expect(await outputOf(pipe(first, sh('read a; : > seen; read b; echo $a $b'), cat))).toBe('one two\n');
  });

  test('carries a gigabyte in little memory', async () => {
    const p = project();
    p.script(`import { writeFileSync } from 'node:fs';
      const size = chain().run(cmd\`head -c 1000000000 /dev/zero | cat | wc -c > {out}\`).to('size');
      chain().from(size).call(({ output }) => writeFileSync(output, \`\${process.resourceUsage().maxRSS}\`)).to('peak');`);
    await p.build();
    expect(Number(p.read('size'))).toBe(1e9);
    expect(Number(p.read('peak'))).toBeLessThan(200 * 1024);
  });

  test.each([0, 1, 2])('fails if stage %i does, and tells each stage apart', async (bad) => {
    const stages = [0, 1, 2].map((i) => sh(`cat; echo from ${i} >&2; exit ${i === bad ? 7 : 0}`));
    const error = await failureOf(pipe(...stages));
    expect(error).toMatchObject({ kind: 'exit-code', exitCode: 7, stderr: `from ${bad}\n` });
    expect(error.stages).toMatchObject(
      [0, 1, 2].map((i) => ({ failed: i === bad, exitCode: i === bad ? 7 : 0, stderr: `from ${i}\n` })),
    );
  });

  test('names the failed stage on the command line, and leaves no output', async () => {
    const p = project({}, 'chain().run(cmd`echo a | grep -e b nowhere | sort > {out}`).to("out");');
    const run = await p.run();
    expect([run.status, p.exists('out')]).toEqual([1, false]);
    expect(run.stderr).toMatch(/grep.*\b2\b/);
    expect(run.stderr).toContain('nowhere: No such file');
  });

  test.each([
    ['yes', cmd`yes`],
    ['a chain of writers', cmd`yes | cat | cat`],
    ['a script', sh('while echo y; do :; done')],
    ['a script that waits for yes', sh('yes; exit $?')],
    ['Node', cmd`${process.execPath} -e ${"setInterval(() => process.stdout.write('y\\n'.repeat(999)))"}`],
  ])('does not fail when a later stage has had enough of %s', async (_, writer) => {
    expect(await outputOf(pipe(writer, cmd`head -n 1 > {out}`))).toBe('y\n');
  });

  test('still fails when an earlier stage fails by itself after a later one has ended', async () => {
    const late = sh('until [ -e done ]; do sleep 0.01; done; sleep 0.1; exit 3');
    expect(await failureOf(pipe(late, cmd`touch done`))).toMatchObject({ kind: 'exit-code', exitCode: 3 });
  });

  test('ends the other stages when one cannot start', async () => {
    const [p, other] = [project({ broken: '#!/no/such/shell\n' }), sleeper()];
    const error = await failureOf(pipe(sh(other.line), cmd`./broken`, sh(other.line)), {}, p);
    expect(error).toMatchObject({ kind: 'start', args: ['./broken'], message: expect.stringContaining('/no/such') });
    expect(error.stages.map((stage) => stage.failed)).toEqual([false, true, false]);
    expect(other.pids()).toEqual([]);
  });

  test("takes > /dev/stderr for the step's own stderr, and > /dev/null for nowhere", async () => {
    const script = "chain('a').run(cmd`echo one | cat > /dev/stderr`).run(cmd`echo two > /dev/null`);";
    const run = await project({}, script).run('a');
    expect(run).toMatchObject({ status: 0, stdout: '', stderr: expect.stringMatching(/^one$/m) });
  });

  // The macOS branch gives a socket as stdin, which Linux cannot open again.
  test.skipIf(FORCED_MACOS)('joins real pipes, on which /dev/stdin and /dev/stdout work', async () => {
    expect(await outputOf(pipe(sh('echo a > /dev/stdout'), cmd`cat /dev/stdin > {out}`))).toBe('a\n');
  });
});

describe('each stage has its own', () => {
  test('directory and environment', async () => {
    const p = project({ 'one/name': 'one\n', 'two/name': 'two\n', input: 'in\n' });
    const first = cmd`sh -c 'cat "$0" name; echo $V' {in}`.with({ dir: 'one', env: { V: prepend('1', ',') } });
    const last = cmd`sh -c 'cat - name; echo $V' > {out}`.with({ dir: 'two', env: { V: '2' } });
    await execute(
      chain({ env: { V: '0' } })
        .from('input')
        .run(pipe(first, last))
        .to('out'),
      { cwd: p.root },
    );
    expect(p.read('out')).toBe('in\none\n1,0\ntwo\n2\n');
  });

  test.each([[[0, 1]], [(code: number) => code < 2]])('okExitCodes: %s', async (okExitCodes) => {
    expect(await outputOf(pipe(cmd`echo a`, cmd`grep b`.with({ okExitCodes }), cat))).toBe('');
    expect(await failureOf(pipe(sh('exit 2', { okExitCodes }), cmd`cat`))).toMatchObject({ exitCode: 2 });
    expect(await failureOf(pipe(cmd`true`.with({ okExitCodes }), cmd`false`))).toMatchObject({ args: ['false'] });
  });

  test('idea of success, which need not include 0', async () => {
    expect(await failureOf(cmd`true`, { okExitCodes: [1] })).toMatchObject({ kind: 'exit-code', exitCode: 0 });
  });

  test.each([
    ['merge', 'a\nb\nc\n'],
    ['only', 'b\n'],
    [undefined, 'a\nc\n'],
  ])('stderr, sent %s', async (stderr, expected) => {
    const script = 'echo a; echo b >&2; echo c';
    expect(await outputOf(pipe(sh(script, { stderr }), cat))).toBe(expected);
    expect(await outputOf(sh(script, { stderr, output: 'stdout' }))).toBe(expected);
  });

  test('2>&1', async () => {
    expect(await outputOf(cmd`sh -c 'echo a >&2' 2>&1 | tr a b > {out}`)).toBe('b\n');
    expect(await outputOf(cmd`sh -c 'echo a >&2' > {out} 2>&1`)).toBe('a\n');
  });

  test('copies of its output, in files that are outputs of the step', async () => {
    const script = `const first = cmd\`sh -c 'echo a; echo b >&2'\`.with({ copyStdout: 'logs/out', copyStderr: 'logs/err' });
      chain().run(pipe(first, cmd\`tr a c > {out}\`)).to('out');`;
    const p = project({}, script);
    expect((await p.run()).stderr).toContain('b\n');
    expect(['logs/out', 'logs/err', 'out'].map((name) => p.read(name))).toEqual(['a\n', 'b\n', 'c\n']);
    p.remove('logs/err');
    expect((await p.build()).ran).toEqual(['out']);
  });

  test('copies of its output, in streams that stay open', async () => {
    let text = '';
    const stream = new Writable({
      write(chunk, _, done) {
        text += chunk;
        done();
      },
    });
    expect(await outputOf(cmd`echo a > {out}`, { copyStdout: stream })).toBe('a\n');
    expect(await outputOf(pipe(sh('echo b >&2', { copyStderr: stream }), cat))).toBe('');
    expect([text, stream.writableEnded]).toEqual(['a\nb\n', false]);
  });

  test('callback for each line, however the bytes arrive', async () => {
    const lines = { stdout: [], stderr: [] };
    const script = String.raw`printf 'one\r\n\nt\303'; sleep 0.05; printf '\251o\nlast'; echo err >&2`;
    const onLine = (line, stream) => lines[stream].push(line);
    expect(await outputOf(pipe(sh(script, { onLine }), cat))).toBe('one\r\n\ntéo\nlast');
    expect(lines).toEqual({ stdout: ['one', '', 'téo', 'last'], stderr: ['err'] });
  });

  test('callbacks, whose errors fail the step and end the command', async () => {
    const child = sleeper();
    const boom = () => {
      throw new Error('boom');
    };
    const failure = { name: 'StepError', message: expect.stringContaining('boom') };
    expect(await failureOf(sh(`echo a; ${child.line}`), { onLine: boom })).toMatchObject(failure);
    expect(await failureOf(cmd`true`, { okExitCodes: boom })).toMatchObject(failure);
    expect(child.pids()).toEqual([]);
  });
});

describe('stdin', () => {
  test('is fed text, bytes, files and streams in order, and then the inputs', async () => {
    const p = project({ file: 'file ', a: 'a ', b: 'b' });
    const stdin = ['téxt ', Buffer.from('bytes '), { file: 'file' }, Readable.from(['str', Buffer.from('eam ')])];
    const work = executable('cat', { input: 'stdin', output: 'stdout', stdin });
    expect(await outputOf(work, { input: ['a', 'b'] }, p)).toBe('téxt bytes file stream a b');
  });

  test('is tracked: its text and its files', async () => {
    const script = "chain().run(cmd`cat > {out}`, { stdin: [process.env.TEXT, { file: 'f' }] }).to('out');";
    const p = project({ f: '1' }, script);
    await p.build('TEXT=a');
    expect((await p.build('TEXT=a')).ran).toEqual([]);
    await p.build('TEXT=b');
    expect(p.read('out')).toBe('b1');
    await p.write('f', '22').build('TEXT=b');
    expect(p.read('out')).toBe('b22');
  });

  test('fails the step if a stream breaks', async () => {
    async function* stdin() {
      yield 'half';
      throw new Error('boom');
    }
    const p = project();
    await expect(outputOf(cat, { stdin: stdin() }, p)).rejects.toThrow('boom');
    expect(p.exists('out')).toBe(false);
  });

  test("is at end of file otherwise, whatever tsbuild's own holds", async () => {
    const p = project({}, "chain().run(cmd`cat > {out}`).to('out');");
    await p.build({ stdin: 'not for the command' });
    expect(p.read('out')).toBe('');
  });
});

describe('timeout', () => {
  test('ends the whole tree politely, and is an error of its own kind', async () => {
    const [p, child] = [project(), sleeper()];
    const work = pipe(sh(`trap 'echo asked >&2; exit 0' TERM; ${child.line} & wait`), sh(`${child.line}; :`));
    const error = await failureOf(work, { timeout: 3000 }, p);
    expect(error).toMatchObject({ kind: 'timeout', stages: [{ stderr: 'asked\n' }, {}] });
    expect(child.pids()).toEqual([]);
  });

  test('ends by force what ignores the request, and spares other steps', async () => {
    const [p, child] = [project(), sleeper()];
    const gate = p.gate();
    p.script(`chain('slow').run(cmd\`sh -c ${JSON.stringify(`trap '' TERM; ${child.line}; :`)}\`.with({ timeout: 500 }));
      chain('other').run(${gate});`);
    const run = p.start('--json', '-k', '-j2', 'slow', 'other');
    await run.next('step-end', (event) => event.status === 'failed');
    expect(child.pids()).toEqual([]);
    gate.open();
    await run.exit();
    expect([run.status, run.ran]).toEqual([1, ['other']]);
    expect(run.eventsOf('failure')[0].error).toMatchObject({ kind: 'timeout' });
  });

  test('does not hold up a build whose step ends in time', async () => {
    const p = project({}, "chain('quick').run(cmd`true`, { timeout: 3_600_000 });");
    expect((await p.build('quick')).ran).toEqual(['quick']);
  });
});
