import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { quote } from '../../../src/base/quote.ts';
import { summary, timeSpan } from '../../../src/report/phrases.ts';
import { printableCommand } from '../../../src/report/printable.ts';
import { BIN, type Project, project } from '../../support/index.ts';

const COPY = `chain('a').from('in.txt').run(executable('cp')).to('out.txt');`;
const timeless = (text: string) => text.replace(/ in [\d.]+m?s$/gm, ' in TIME');
/** Both streams in one, as on a screen. */
const onScreen = (p: Project, ...args: string[]) =>
  p.spawn('sh', '-c', 'exec "$@" 2>&1', 'sh', process.execPath, BIN, ...args);

test('a line for each step, then the summary, all on stderr', async () => {
  const p = project({ 'in.txt': 'x' }, COPY);
  const run = await p.run();
  expect([run.stdout, timeless(run.stderr)]).toEqual(['', '[1/1] a (cp)\n1 ran, 0 up to date, 0 failed in TIME\n']);
  expect(timeless((await p.run()).output)).toBe('0 ran, 1 up to date, 0 failed in TIME\n');
});

test('-v echoes the command, and --explain names the cause', async () => {
  const p = project({ 'in.txt': 'x' }, COPY);
  expect((await p.run('-v')).stderr).toMatch(/^cp in.txt out.txt\n/);
  p.write('in.txt', 'longer');
  expect((await p.run('-q', '--explain')).stderr).toMatch(/^explain: a \(cp\): .*in.txt.*\n$/);
  expect((await p.run('--explain')).stderr).toMatch(/^explain: a \(cp\): .*in.txt/);
});

test("a step's stdout and stderr stay apart, and -s keeps only a failure's", async () => {
  const p = project(
    { talk: '#!/bin/sh\necho out $1; echo err $1 >&2; exit $1' },
    `for (const code of ['0', '1']) chain('c' + code).run(cmd\`./talk \${code}\`);`,
  );
  expect(await p.run('c0')).toMatchObject({ stdout: 'out 0\n', stderr: expect.stringContaining('\nerr 0\n') });
  expect(await p.run('-s', '-B', 'c0')).toMatchObject({ status: 0, output: '' });
  const failed = await p.run('-s', '-B', '-k', 'c0', 'c1');
  expect(failed).toMatchObject({ status: 1, stdout: 'out 1\n', stderr: expect.stringMatching(/^error: .*err 1\n$/s) });
});

test('the output of steps that run together comes in one piece each, under its step', async () => {
  const p = project();
  const gate = p.gate();
  p.write('talk', `#!/bin/sh\necho $1 one; ${gate.program}; printf "$1 two"`);
  p.script(`for (const name of ['x', 'y']) chain(name).run(cmd\`./talk \${name}\`);`);
  const run = onScreen(p, '-j2', 'x', 'y');
  await Promise.all([gate.entered(), gate.entered()]);
  gate.open();
  expect((await run.exit()).stdout).toMatch(/^(\[\d\/2\] (.) \(talk\)\n\2 one\n\2 two\n){2}2 ran/);
});

test('a failure comes last, with its chain, step, line, command, exit code and output', async () => {
  const p = project({ bad: '#!/bin/sh\necho "$1" >&2; exit 3', 'sub/x': '' });
  const gate = p.gate();
  p.script(`chain('slow').run(${gate}).run(cmd\`echo later\`);\nchain('app').run(cmd\`./bad \${"it's bad"}\`);`);
  const run = onScreen(p, '-k', '-j2', '-C', 'sub', 'slow', 'app');
  await run.printed('app (bad), failed');
  gate.open();
  expect((await run.exit()).status).toBe(1);
  const [before, failure = ''] = timeless(run.stdout).split(/^(?=error:)/m);
  expect(before).toContain('later\n');
  const [heading, ...rest] = failure.split('\n');
  expect(heading).toMatch(/"app".*bad.* 3$/);
  expect(rest).toEqual([
    '  at tsbuild.config.ts:2',
    `  in ${p.root}`,
    `  $ ./bad 'it'\\''s bad'`,
    "it's bad",
    '2 ran, 0 up to date, 1 failed in TIME',
    '',
  ]);
});

test("a pipeline's failure marks the stage, and shows how each ended", async () => {
  const run = await project({}, `chain('p').run(cmd\`echo hi | sh -c 'cat; exit 4' | cat\`);`).run('p');
  expect(run.stderr).toContain("    exit 0  echo hi\n  > exit 4  sh -c 'cat; exit 4'  (failed)\n    exit 0  cat\n");
});

test("a service's lines come as they are written, behind its name", async () => {
  const p = project({ serve: '#!/bin/sh\nprintf "up\\nhalf"; printf " done\\n"; echo oh >&2; exec sleep 1000' });
  const run = p.script(`chain('web').serve(cmd\`./serve\`, { ready: 'up' });`).start('web');
  await run.printed('[web] up\n');
  await run.printed('[web] oh\n');
  await run.waitFor(() => run.stdout.includes('done'));
  expect(run.stdout).toBe('[web] up\n[web] half done\n');
});

test('control characters in names never reach the screen', async () => {
  const name = 'a\x1b[2J\x9b\r\u202eb';
  const p = project(
    { [name]: 'x' },
    `const name = ${JSON.stringify(name)};
    chain(name + '!', { description: name }).from(name).run(executable('false'), { label: name }).to(name + '.o');`,
  );
  for (const flags of [['-v', '--explain'], ['--list'], ['--list', '--json'], ['--json'], ['--graph'], [`${name}?`]]) {
    const { output } = await p.run(...flags);
    expect(output).toMatch(/x1b|u001b/);
    expect(output.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
  }
});

test('a command made printable still means the same to sh', () => {
  const text = fc.string({ unit: fc.constantFrom(...'a \'"\\$`\n\t\r\x1b\x07\x9b\u202eé') });
  const property = fc.property(text, text, (single, double) => {
    const line = printableCommand(`printf '%s|%s' ${quote(single)} "${double.replace(/["$`\\]/g, '\\$&')}"`);
    expect(line.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
    expect(execFileSync('sh', ['-c', line], { encoding: 'utf8' })).toBe(`${single}|${double}`);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('the summary and its times', () => {
  const totals = { ran: 1, restored: 2, upToDate: 3, failed: 4, notRun: 5 };
  expect(summary(totals, 1234)).toBe('1 ran, 2 restored, 3 up to date, 4 failed, 5 not run in 1.2s');
  expect([40.2, 999.7, 59_990, 185_000, 3_900_000].map(timeSpan)).toEqual(['40ms', '1.0s', '1m00s', '3m05s', '1h05m']);
});

test('a round of --watch says what changed, what ran and which failures stand', async () => {
  const p = project({ 'in.txt': 'x' }, `${COPY} chain('bad').from('tsbuild.config.ts').run(cmd\`false\`);`);
  const run = p.start('-w', '-k', 'a', 'bad');
  await run.printed('watching for changes\n');
  p.write('in.txt', 'yy');
  await run.printed(/\nchanged: in.txt\n\[.*\] a \(cp\)\n1 ran, .* in \S+\nfailing: bad\nwatching for changes\n/);
});

test('function steps that fail alike share one error, unless they have more to say', async () => {
  const p = project(
    {},
    `for (const name of ['a', 'b', 'odd', 'talks', 'c']) chain().call(function render({ log }) {
      if (name === 'talks') log('some detail');
      throw new Error(name === 'odd' ? 'no title' : 'bad template');
    }).to('out/' + name);`,
  );
  for (const flags of [[], ['-s']]) {
    const { status, stdout } = await onScreen(p, '-k', '-j1', ...flags).exit();
    expect(status).toBe(1);
    expect(stdout.match(/(?<=^error: chain ")[^"]+/gm)?.sort()).toEqual(['out/a', 'out/odd', 'out/talks']);
    expect(stdout).toMatch(/"out\/talks".*bad template\n.*\nsome detail\n/);
    expect(stdout).toContain('\n2 more chains failed as out/a did: out/b, out/c\n');
    // Recorded durations would change the order.
    p.remove('.tsbuild');
  }
});

test('under --watch, a broken script says that it holds everything up', async () => {
  const p = project({ 'in.txt': 'x' }, COPY);
  const run = p.start('-w');
  await run.printed('watching for changes\n');
  p.script(`${COPY} (`);
  await run.printed(/does not compile.*\nnothing is built until this is fixed\nwatching for changes\n/s);
});
