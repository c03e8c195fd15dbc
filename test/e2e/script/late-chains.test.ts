import { pathToFileURL } from 'node:url';
import { build, chain, execute, files } from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { project, REPOSITORY } from '../../support/index.ts';
import { watching } from '../watch/support.ts';

const PRELUDE = `import { chain, executable, execute } from 'tsbuild'; import * as fs from 'node:fs';
import { execFile } from 'node:child_process'; const touch = executable('touch'); const first = chain().run(touch).to('first');
`;
const DECLARE = "chain().run(touch).to('late')";
const LATE = /after the build script had finished.*tsbuild\.config\.ts:3.*missing await/s;

describe('a chain that comes after the script has finished', () => {
  test.each([
    `(async () => { await fs.promises.readFile('tsbuild.config.ts'); ${DECLARE} })()`,
    `setTimeout(() => ${DECLARE}, 50)`,
    `execFile('true', () => ${DECLARE})`,
    ...["from('in')", 'run(touch)', 'after()'].map((call) => `setTimeout(() => first.${call}, 5)`),
  ])('is an error before anything is built: %s', async (line) => {
    const p = project({}, PRELUDE + line);
    const run = await p.run();
    expect([run.status, run.stderr, p.exists('first')]).toEqual([2, expect.stringMatching(LATE), false]);
  });

  test('is an error when it comes during the build', async () => {
    const p = project(
      {},
      `${PRELUDE}let go; const done = new Promise((resolve) => { go = resolve }).then(() => void ${DECLARE});
       chain('step').call(() => { go(); return done; });`,
    );
    const run = await p.run('step');
    expect([run.status, run.stderr]).toEqual([2, expect.stringMatching(LATE)]);
  });

  test('is warned of when the work that may declare it does not end', async () => {
    const run = await project({}, `${PRELUDE}setInterval(() => {}, 1000)`).run();
    expect([run.status, run.stderr]).toEqual([0, expect.stringMatching(/left a timer.*unref/)]);
  });

  test('is an error under --watch, until the await is added', async () => {
    const line = `fs.promises.stat('.').then(() => ${DECLARE})`;
    const p = project({}, PRELUDE + line);
    const watcher = await watching(p);
    await watcher.printed(/after the build script had finished.*tsbuild\.config\.ts:3/s);
    p.script(`${PRELUDE}await ${line}`);
    await watcher.settles('late', '');
  });

  test('is reported by a watcher however late it is', async () => {
    const watcher = await watching(project({}, `${PRELUDE}process.on('SIGUSR2', () => ${DECLARE})`));
    watcher.child.kill('SIGUSR2');
    await watcher.printed(/after the build script had finished.*tsbuild\.config\.ts:3/s);
  });

  test('makes build() reject', async () => {
    const p = project({}, `${PRELUDE}setTimeout(() => ${DECLARE}, 20)`);
    const api = pathToFileURL(`${REPOSITORY}/dist/index.js`);
    p.write(
      'main.mjs',
      `import { build, chain } from '${api}';
       const show = (error) => console.log(error.name, error.location);
       await build('.').catch(show);
       await build(() => void setTimeout(() => chain('late'), 20)).catch(show);
       let go; await build(() => { chain('a', { default: true }); new Promise((resolve) => { go = resolve }).then(() => chain('b')); }); go();`,
    );
    const run = await p.spawn(process.execPath, 'main.mjs').exit();
    expect(run.stdout).toBe('ScriptError tsbuild.config.ts:3\nScriptError main.mjs:4\n');
    expect([run.status, run.stderr]).toEqual([1, expect.stringContaining('main.mjs:5')]);
  });

  test.each([
    `setTimeout(() => execute(chain().from(${DECLARE})), 5)`,
    `chain({ default: true }).call(() => execute(${DECLARE}))`,
    `const later = fs.promises.stat('.').then(() => ${DECLARE}); chain({ default: true }).call(async () => execute(await later))`,
  ])('can be executed: %s', async (line) => {
    const p = project({}, PRELUDE + line);
    const run = await p.run();
    expect([run.status, p.exists('late')]).toEqual([0, true]);
    expect(run.stderr).not.toMatch(/too late|cannot add/);
  });

  test('is warned of when a function step makes it and does not execute it', async () => {
    const run = await project({}, `${PRELUDE}chain('step').call(() => void ${DECLARE})`).run('step');
    expect([run.status, run.stderr]).toEqual([0, expect.stringMatching(/tsbuild\.config\.ts:3: .*execute\(\)/)]);
  });
});

test('files() in a function step starts from the root of its own build', async () => {
  const projects = [project({ 'a.txt': '' }), project({ 'b.txt': '' }), project({ 'c.txt': '' })];
  const seen: string[][] = [];
  const listing = (index: number) =>
    chain('list', { default: true }).call(async () => {
      await new Promise((resolve) => setImmediate(resolve));
      seen[index] = files('*.txt');
    });
  await Promise.all([
    build(() => listing(0), { root: projects[0].root }),
    build(() => listing(1), { root: projects[1].root }),
    execute(listing(2), { cwd: projects[2].root }),
  ]);
  expect(seen).toEqual([['a.txt'], ['b.txt'], ['c.txt']]);
});
