import * as fs from 'node:fs';
import { join } from 'node:path';
import { spawn } from '@lydell/node-pty';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BIN, lacks, type Project, project, REPOSITORY, until } from '../../support/index.ts';

/** Starts tsbuild on a real pseudo-terminal. The shell stays on until the screen has been read to its end. */
function inTerminal(p: Project, args: string[], variables = {}) {
  const env = { PATH: process.env.PATH, TERM: 'xterm', TMPDIR: p.tmp, TEST_PROJECT: p.outside, ...variables };
  const line = 'trap : INT; "$@"; echo "status $?."; read -r _';
  const pty = spawn('sh', ['-c', line, 'sh', process.execPath, BIN, ...args], { cwd: p.root, env, cols: 100 });
  onTestFinished(() => pty.kill('SIGKILL'));
  const terminal = {
    screen: '',
    type: (keys: string) => pty.write(keys),
    shows: (pattern: RegExp) =>
      until(
        () => pattern.exec(terminal.screen),
        () => `${pattern} in ${terminal.screen}`,
      ),
    status: async () => Number((await terminal.shows(/status (\d+)\./))[1]),
  };
  pty.onData((text) => {
    terminal.screen += text;
  });
  return terminal;
}

const ASK =
  '#!/bin/sh\n[ -t 0 ] && [ -t 1 ] && [ -t 2 ] || exit 9\nprintf "%s? " "$1"; read -r a; echo "$a" > "$1.txt"\n';

describe('terminal: true', () => {
  test('lets a step prompt, one step at a time', async () => {
    const script = "for (const q of ['one', 'two']) chain(q).run(cmd`./ask ${q}`, { terminal: true });";
    const p = project({ ask: ASK }, script);
    const terminal = inTerminal(p, ['-j4', 'one', 'two']);
    const [, first] = await terminal.shows(/(one|two)\? /);
    const second = first === 'one' ? 'two' : 'one';
    terminal.type('first\r');
    await terminal.shows(new RegExp(`first\\r\\n[^]*${second}\\? `));
    terminal.type('second\r');
    expect(await terminal.status()).toBe(0);
    expect([p.read(`${first}.txt`), p.read(`${second}.txt`)]).toEqual(['first\n', 'second\n']);
  });

  test("takes turns between steps and a function's commands, and holds back output meanwhile", async () => {
    const p = project({ ask: ASK });
    const gate = p.gate();
    p.script(`chain('both').call(({ exec }) =>
        Promise.all(['one', 'two'].map((q) => exec(cmd\`./ask \${q}\`, { terminal: true }))));
      chain('late').run(${gate}).run(cmd\`printf '%s%s\\n' NOI SE\`).run(cmd\`touch printed\`)
        .run(cmd\`./ask three\`, { terminal: true });`);
    const terminal = inTerminal(p, ['-j4', 'both', 'late']);
    await terminal.shows(/one\? /);
    gate.open();
    await until(() => p.exists('printed'));
    terminal.type('one!\r');
    const [, next] = await terminal.shows(/one\? one!\r\n.*NOISE.*(two|three)\? /s);
    const last = next === 'two' ? 'three' : 'two';
    terminal.type(`${next}!\r`);
    await terminal.shows(new RegExp(`${next}!.*${last}\\? `, 's'));
    terminal.type(`${last}!\r`);
    expect(await terminal.status()).toBe(0);
    for (const q of ['one', 'two', 'three']) expect(p.read(`${q}.txt`)).toBe(`${q}!\n`);
  });

  test("holds back other steps' output, while they go on running", async () => {
    const p = project({ ask: ASK });
    const gate = p.gate();
    p.script(`chain('ask').run(cmd\`./ask name\`, { terminal: true });
      chain('noisy').run(${gate}).run(cmd\`printf '%s%s\\n' NOI SE\`).run(cmd\`touch printed\`);`);
    const terminal = inTerminal(p, ['-j2', 'ask', 'noisy']);
    await terminal.shows(/name\? /);
    gate.open();
    await until(() => p.exists('printed'));
    terminal.type('answer\r');
    expect(await terminal.status()).toBe(0);
    expect(terminal.screen).toMatch(/name\? answer\r\n.*NOISE/s);
  });

  test('lets Ctrl-C reach the step, once', async () => {
    const count = `let n = 0; process.on('SIGINT', () => n++ || setTimeout(() => { console.log('got', n); process.exit(1); }, 300));
      console.log('waiting'); setInterval(() => {}, 1000);`;
    const p = project(
      { 'count.cjs': count },
      "chain('t').run(cmd`${process.execPath} count.cjs`, { terminal: true });",
    );
    const terminal = inTerminal(p, ['t']);
    await terminal.shows(/waiting/);
    terminal.type('\x03');
    expect(await terminal.status()).toBe(130);
    expect(terminal.screen).toMatch(/got \S*1/);
  });

  test('keeps the pipes and redirects of its line', async () => {
    const p = project({}, "chain().run(cmd`head -n 1 | tr a-z A-Z | cat > {out}`, { terminal: true }).to('out');");
    const terminal = inTerminal(p, []);
    terminal.type('typed\r');
    expect(await terminal.status()).toBe(0);
    expect(p.read('out')).toBe('TYPED\n');
  });

  test('is refused along with options that need to see the output', async () => {
    const run = await project({}, "chain('t').run(cmd`ls`, { terminal: true, copyStdout: 'log' });").run('t');
    expect(run).toMatchObject({ status: 2, stderr: expect.stringContaining('use pty: true') });
  });

  test("hands on tsbuild's own streams where there is no terminal", async () => {
    const p = project({}, "chain('t').run(cmd`tr a-z A-Z`, { terminal: true });");
    expect(await p.run('t', { stdin: 'piped\n' })).toMatchObject({ status: 0, stdout: 'PIPED\n' });
  });
});

describe('pty: true', () => {
  const script =
    "chain('t').run(cmd`sh -c '[ -t 1 ] && echo terminal || echo pipe; exit $0' ${process.env.CODE}`, { pty: !!process.env.PTY });";

  test('gives a captured step a pseudo-terminal', async () => {
    const p = project({}, script);
    expect(await p.run('t', 'CODE=0', 'PTY=1')).toMatchObject({ status: 0, stdout: 'terminal\n' });
    expect(await p.run('t', 'CODE=0')).toMatchObject({ status: 0, stdout: 'pipe\n' });
    expect(await p.run('t', 'CODE=3', 'PTY=1')).toMatchObject({
      status: 1,
      output: expect.stringMatching(/^terminal$/m),
    });
  });

  test('says what is missing where the optional package is absent', async () => {
    const p = project({}, script);
    const copy = join(p.outside, 'tsbuild');
    for (const name of ['bin', 'dist', 'package.json']) {
      fs.cpSync(join(REPOSITORY, name), join(copy, name), { recursive: true });
    }
    fs.mkdirSync(join(copy, 'node_modules'));
    fs.symlinkSync(join(REPOSITORY, 'node_modules/esbuild'), join(copy, 'node_modules/esbuild'));
    const run = await p.spawn(process.execPath, BIN.replace(REPOSITORY, `${copy}/`), 't', 'CODE=0', 'PTY=1').exit();
    expect(run.status).toBe(1);
    expect(run.stderr).toMatch(/needs the package @lydell\/node-pty.*optional dependencies/);
  });
});

describe('colours', () => {
  const script = `const show = cmd\`sh -c 'echo "asked:$FORCE_COLOR:$CLICOLOR_FORCE:"'\`;
    chain('shown').run(show);
    chain().run(show.with({ output: 'stdout' })).to('file');
    chain().run(pipe(show, cmd\`cat > {out}\`)).to('piped');`;

  test('are asked of captured tools on a terminal, but never for what goes to a file or down a pipe', async () => {
    const p = project({}, script);
    const terminal = inTerminal(p, ['shown', 'file', 'piped']);
    await terminal.status();
    expect(terminal.screen).toContain('asked:1:1:');
    expect([p.read('file'), p.read('piped')]).toEqual(['asked:::\n', 'asked:::\n']);
    expect((await p.build()).ran).toEqual([]);
  });

  const printer = { 'gen.js': 'console.log(1)' };
  const redirecting = "cmd`sh -c 'node gen.js > $0' {out}`";

  test('never reach an output, whichever step of its chain prints into it', async () => {
    const p = project(
      printer,
      `chain().run(${redirecting}).to('direct');
       chain().run(cmd\`sh -c 'node gen.js > made'\`, { makes: 'made' });
       chain().run(cmd\`sh -c 'node gen.js > aside'\`).run(cmd\`cp aside {out}\`).to('later');`,
    );
    expect(await inTerminal(p, ['direct', 'made', 'later']).status()).toBe(0);
    expect(['direct', 'made', 'later'].map((name) => p.read(name))).toEqual(['1\n', '1\n', '1\n']);
  });

  test('never reach the output of a build that a step starts', async () => {
    const p = project(printer, `chain('outer').run(cmd\`node \${${JSON.stringify(BIN)}} -C inner\`);`);
    p.write('inner/gen.js', printer['gen.js']).script(
      `chain().run(${redirecting}).to('out');`,
      'inner/tsbuild.config.ts',
    );
    expect(await inTerminal(p, ['outer']).status()).toBe(0);
    expect(p.read('inner/out')).toBe('1\n');
  });

  test.skipIf(lacks('cc'))("are given to a compiler's diagnostics, and its object is the same", async () => {
    const p = project(
      { 'a.c': '#warning careful\nint a;\n' },
      "chain().from('a.c').run(cmd`cc -g -frecord-gcc-switches -c {in} -o {out}`).to('a.o');",
    );
    const terminal = inTerminal(p, []);
    await terminal.status();
    expect(terminal.screen).toContain('\x1b[1ma.c:1:2: \x1b[0m\x1b[1;35mwarning:\x1b[0m');
    const object = fs.readFileSync(p.path('a.o'));
    expect((await p.build()).ran).toEqual([]);
    expect((await p.run('-B')).stderr).toContain('a.c:1:2: warning:');
    expect(fs.readFileSync(p.path('a.o')).equals(object)).toBe(true);
  });

  test('are given to the diagnostics of tsc and rustc in a failed step, and not to a copy of them', async () => {
    const text = 'a.ts(1,2): error TS2322: naïve\nerror[E0308]: mismatched\n  |   ^^^ here\nno error: here\n';
    const p = project({ text }, "chain().run(cmd`sh -c 'cat text >&2; cat text > copy; false'`, { makes: 'out' });");
    const terminal = inTerminal(p, ['out']);
    expect(await terminal.status()).toBe(1);
    expect(terminal.screen).toContain('\x1b[1;31merror TS2322:\x1b[0m naïve');
    expect(terminal.screen).toContain('\x1b[1;31merror[E0308]:\x1b[0m mismatched');
    expect(terminal.screen).toContain('\x1b[1;32m^^^\x1b[0m here');
    expect(terminal.screen).toContain('\nno error: here');
    expect(p.read('copy')).toBe(text);
  });

  test('are not asked for under NO_COLOR, nor without a terminal', async () => {
    const p = project({}, script);
    const terminal = inTerminal(p, ['shown'], { NO_COLOR: '1' });
    await terminal.status();
    expect(terminal.screen).toContain('asked:::');
    expect((await p.run('shown')).stdout).toBe('asked:::\n');
  });
});
