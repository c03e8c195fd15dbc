import { appendFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sleeper } from '../support/conformance.ts';
import { copyLua, LUA_FLAGS, LUA_TOOLS, lacks, luaScript, type Project, project, until } from '../support/index.ts';

/** A machine with a real server behind it. The functions are called once the server is up. */
export interface Subject {
  /** How messages name it. */
  readonly name: string;
  /** The script's text for the machine, with more options. */
  machine(options?: object): string;
  /** How many connections, containers or allocations have been opened so far. */
  opened(): number;
  /** What is still held on the server. */
  held(): unknown[];
  /** Kills the server outright, and returns the way to bring it back. */
  crash(): Promise<() => Promise<unknown>>;
}

/** Writes half of its output, and unless the input says `quick`, then runs `pause`. */
export const halfway = (pause: string, machine: string) => `
  const slow = executable('sh', { args: ['-c', 'echo half > "$1"; grep -q quick "$0" || ${pause}; echo whole >> "$1"'] });
  chain({ machine: ${machine} }).from('in').run(slow).to('out');`;

/** What a build does alike on every kind of machine, through the real command line. */
export function scenarios(subject: Subject) {
  const allReleased = async (p: Project) => {
    await until(() => subject.held().length === 0 && p.processes().length === 0);
  };

  /** A build that is stuck in its one step. */
  async function stuck(...args: string[]) {
    const child = sleeper();
    const p = project({ in: 'slow' }, halfway(child.line, subject.machine()));
    const run = p.start(...args);
    await run.waitFor(() => child.pids().length === 1);
    return { p, run, child };
  }

  async function expectRightBuild(p: Project) {
    expect((await p.write('in', 'quick').build()).ran).toEqual(['out']);
    expect(p.read('out')).toBe('half\nwhole\n');
  }

  describe(`a build on ${subject.name}`, () => {
    test.skipIf(lacks(...LUA_TOOLS))('makes Lua, and remakes what a header reaches', async () => {
      const prelude = `import { container, slurm, ssh } from 'tsbuild';`;
      const flags = LUA_FLAGS.map((flag) => flag.replace('-O2', '-O0'));
      const p = project({}, luaScript({ prelude, options: `{ machine: ${subject.machine()} }`, flags }));
      copyLua(p.root);
      const before = subject.opened();
      expect((await p.build()).ran).toHaveLength(36);
      expect(subject.opened() - before).toBe(1);
      expect((await p.exec('build/lua', '-e', 'print(6 * 7)')).stdout).toBe('42\n');
      expect((await p.build()).ran).toEqual([]);
      expect(subject.opened() - before).toBe(1);

      appendFileSync(p.path('src/lctype.h'), 'const char edited[] __attribute__((weak)) = "a new edition";\n');
      expect((await p.build()).ran).toEqual(['build/lctype.o', 'build/llex.o', 'build/lobject.o', 'lua', 'luac']);
      expect(p.read('build/lua')).toContain('a new edition');
      expect((await p.exec('build/lua', '-e', 'print(6 * 7)')).stdout).toBe('42\n');
      await allReleased(p);
    });

    test('has slots of its own, whatever -j says', async () => {
      const [there, here] = [sleeper(), sleeper()];
      const p = project().script(`
        const pause = (line) => executable('sh', { args: ['-c', line + '; :'] });
        for (const n of [1, 2, 3]) chain('t' + n, { default: true, machine: ${subject.machine({ slots: 2 })} }).run(pause('${there.line}'));
        chain('here', { default: true }).run(pause('${here.line}'));`);
      const run = p.start('--json', '-j1');
      await run.waitFor(() => there.pids().length === 2 && here.pids().length === 1);
      expect(run.started).toHaveLength(3);
      process.kill(there.pids()[0]);
      await run.waitFor(() => run.started.length === 4);
    });

    test('hands temporary files across machines, through pipes, redirects and functions', async () => {
      const p = project({ 'sub/in': 'b\na\nb\n' }).script(`
        import { readFileSync, writeFileSync } from 'node:fs';
        const machine = ${subject.machine()};
        chain({ dir: 'sub', env: { WORD: "it's $x" } }).from('in')
          .run(cmd\`sort -o {out} {in}\`, { machine })
          .run(cmd\`uniq {in} {out}\`)
          .run(cmd\`cat < {in} | tr a-z A-Z | dd status=none of={out}\`, { machine })
          .run(cmd\`sed s/^/-/ {in} | cat > {out}\`, { machine })
          .call(async ({ inputs, output, exec }) => {
            const { stdout } = await exec(cmd\`printenv WORD\`);
            writeFileSync(output, readFileSync(inputs[0]) + stdout);
          }, { machine })
          .to('../out');
        chain({ machine }).run(cmd\`yes | sh -c 'head -n 2 > "$0"' {out}\`).to('two');`);
      await p.build();
      expect([p.read('out'), p.read('two')]).toEqual(["-A\n-B\nit's $x\n", 'y\ny\n']);
      expect((await p.build()).ran).toEqual([]);
      expect(p.list('.tsbuild/live')).toEqual([]);
    });

    test('loses no status of a command that leaves most of its stdin unread', async () => {
      const p = project({ big: 'y\n'.repeat(1_000_000) }).script(`
        const machine = ${subject.machine()};
        const first = executable('head', { args: ['-n', '1'], input: 'stdin', output: 'stdout' });
        for (let i = 0; i < 12; i++) chain({ machine }).from('big').run(first).to('out/' + i);`);
      await p.build('-k');
      expect(p.list('out').map((name) => p.read(`out/${name}`))).toEqual(Array(12).fill('y\n'));
    });

    test('tells a failed command and a missing program from a lost machine', async () => {
      const p = project().script(`
        const machine = ${subject.machine()};
        chain('fails', { machine }).run(cmd\`sh -c 'echo oops >&2; exit 255'\`);
        chain('absent', { machine }).run(cmd\`no-such-program\`);
        chain('asks', { machine }).run(cmd\`true\`, { pty: true });`);
      const run = await p.run('-k', 'fails', 'absent', 'asks');
      expect(run.status).toBe(1);
      expect(run.stderr).toContain('oops');
      expect(run.stderr).toContain('sh ended with exit code 255');
      expect(run.stderr).toContain(`cannot start no-such-program: it was not found on ${subject.name}`);
      expect(run.stderr).toContain(`${subject.name} cannot give a command a terminal`);
      await allReleased(p);
    });

    test('keeps the last good output through a failure, and brings the log of that failure here', async () => {
      const step = `executable('sh', { args: ['-c', 'cp "$0" "$1"; cp "$0" log; ! grep -q typo "$0"'] })`;
      const options = `{ machine: ${subject.machine()}, freshness: 'content' }`;
      const p = project({ in: 'good' }, `chain(${options}).from('in').run(${step}, { makes: 'log' }).to('out');`);
      await p.build();
      expect((await p.write('in', 'typo').run()).status).toBe(1);
      expect([p.read('out'), p.read('log')]).toEqual(['good', 'typo']);
      expect((await p.write('in', 'good').build()).started).toEqual([]);
      expect([p.read('out'), p.read('log')]).toEqual(['good', 'good']);
    });

    test('ends the command and lets go on Ctrl-C', async () => {
      const { p, run, child } = await stuck();
      run.signalGroup('SIGINT');
      await run.exit();
      expect(run.signal ?? run.status).toBeOneOf(['SIGINT', 130]);
      expect(run.stderr).not.toContain('lost');
      expect([child.pids(), p.exists('out')]).toEqual([[], false]);
      await allReleased(p);
    });

    test('ends the command and lets go after kill -9', async () => {
      const { p, run, child } = await stuck();
      await run.stop('SIGKILL');
      await child.runs(0);
      await allReleased(p);
      await expectRightBuild(p);
      expect(p.list(p.tmp).filter((name) => name.startsWith('tsbuild'))).toEqual([]);
    });

    test('says so when the server is killed, leaves no half output, and builds rightly next time', async () => {
      const { p, run } = await stuck();
      const restart = await subject.crash();
      try {
        expect((await run.exit()).status).toBe(1);
        expect(run.stderr).toContain(`lost ${subject.name}: `);
        expect(run.stderr).not.toMatch(/^\s+at .*\(/m);
        expect(p.exists('out')).toBe(false);
      } finally {
        await restart();
      }
      await expectRightBuild(p);
    });
  });

  return { stuck, expectRightBuild, allReleased };
}
