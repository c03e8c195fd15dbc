import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { sleeper } from '../../support/conformance.ts';
import { project, REPOSITORY, until } from '../../support/index.ts';

const hasProc = existsSync('/proc/self');

describe('a build', () => {
  test('starts one shell for each job, not one for each step', async () => {
    const p = project({}, "for (let i = 0; i < 40; i++) chain().run(cmd`sh -c 'echo $PPID' > {out}`).to('out/' + i);");
    const run = await p.build('-j2');
    const parents = new Set(p.list('out').map((name) => Number(p.read(`out/${name}`))));
    expect(parents.size).toBeLessThanOrEqual(2);
    expect(parents).not.toContain(run.pid);
    expect(p.list(p.tmp)).toEqual([]);
  });

  test('runs many steps at once without a warning from Node', async () => {
    const p = project();
    const gate = p.gate();
    const run = p.script(`for (let i = 0; i < 24; i++) chain({ default: true }).run(${gate});`).start('-j24');
    await run.waitFor(() => gate.calls.length === 24);
    gate.open();
    expect(await run.exit()).toMatchObject({ status: 0, stderr: expect.not.stringContaining('Warning') });
  });

  test('tells a signal from an exit code above 128', async () => {
    const p = project({}, "chain('a').run(cmd`sh -c 'kill -KILL $$'`); chain('b').run(cmd`sh -c 'exit 137'`);");
    expect((await p.run('a')).stderr).toContain('SIGKILL');
    expect((await p.run('b')).stderr).toMatch(/code 137/);
  });

  test("is not held up by a background child, which stays out of the next step's output", async () => {
    const child = sleeper();
    const p = project({
      first: `#!/bin/sh\n(until [ -e go ]; do sleep 0.01; done; echo stray; : > done; exec ${child.line}) &\necho first\n`,
      second: '#!/bin/sh\n: > go; until [ -e done ]; do sleep 0.01; done; echo second\n',
    });
    const run = await p.script("chain('a').run(cmd`./first`).run(cmd`./second`);").run('a', '-j1');
    expect([run.status, run.stdout, child.pids()]).toEqual([0, 'first\nsecond\n', []]);
  });

  test('that is killed outright takes its commands and its pipes along', async () => {
    const child = sleeper();
    const line = `sh -c '${child.line} & wait'`;
    const p = project({}, `chain('a').run(cmd\`${line}\`); chain('b').run(cmd\`${line} | cat\`);`);
    const run = p.start('-j2', 'a', 'b');
    await child.runs(2);
    await run.stop('SIGKILL');
    await child.runs(0);
    await until(() => !readdirSync(p.tmp).some((name) => name.startsWith('tsbuild-pipes')));
  });

  test("keeps its idle shell through a Ctrl-C that the caller handles, and the loss of the caller's folder", async () => {
    const program = `import { rmdirSync } from 'node:fs';
      import { chain, cmd, execute } from '${pathToFileURL(join(REPOSITORY, 'dist/index.js'))}';
      const parent = cmd\`sh -c 'echo $PPID'\`;
      const job = chain().call(async ({ exec }) => {
        const before = await exec(parent);
        rmdirSync(process.env.GONE);
        const alive = setInterval(() => {}, 1000);
        await new Promise((heard) => process.once('SIGINT', heard).kill(-process.pid, 'SIGINT'));
        clearInterval(alive);
        console.log((await exec(parent)).stdout === before.stdout, (await exec(cmd\`echo a | cat\`)).stdout);
      });
      await execute(job, { cwd: '..' });`;
    const p = project({ 'main.mjs': program, 'sub/x': '' });
    p.remove('sub/x');
    const run = await p.exec(process.execPath, '../main.mjs', { cwd: 'sub', env: { GONE: p.path('sub') } });
    expect(run.stdout).toBe('true a\n\n');
  });
});

test.skipIf(!hasProc)('under --watch, open files and processes stay level from round to round', async () => {
  const script = `chain().from('a').run(executable('cp')).run(cmd\`cat < {in} | cat > {out}\`).to('out');`;
  const p = project({ a: '' }, script);
  const run = p.start('--watch', '--json');
  const made = () => {
    try {
      return p.read('out');
    } catch {
      // It is removed before it is made again.
      return undefined;
    }
  };
  const round = async (text: string) => {
    p.write('a', text);
    await run.waitFor(() => made() === text && run.events.at(-1)?.type === 'watch-idle');
    const children = readFileSync(`/proc/${run.pid}/task/${run.pid}/children`, 'utf8').split(' ').length;
    return { files: readdirSync(`/proc/${run.pid}/fd`).length, children };
  };
  await run.next('watch-idle');
  const first = await round('first');
  for (let i = 0; i < 15; i++) await round(`round ${i}`);
  const last = await round('last');
  expect(last.files).toBeLessThanOrEqual(first.files + 2);
  expect(last.children).toBeLessThanOrEqual(first.children);
});
