import { randomBytes } from 'node:crypto';
import { appendFileSync, readFileSync, statSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { COPY, cacheOf, checkout, filesUnder, flagOf, restored, warnings } from '../e2e/cache/setup.ts';
import { copyLua, findTool, LUA_FLAGS, LUA_TOOLS, lacks, luaScript, type Project, project } from '../support/index.ts';
import { Nginx } from './servers/nginx.ts';

describe.skipIf(lacks('nginx', ...LUA_TOOLS))('nginx', () => {
  let server: Nginx;
  beforeEach(async () => {
    server = new Nginx();
    await server.setUp();
  });
  afterEach(() => server.dispose());

  /** Each project has a local cache of its own, so what they share went through the server. */
  const flags = (p: Project, path = '') => [flagOf(p), '--remote-cache', server.url + path];

  test('a second checkout builds Lua with no compiler run, and rebuilds rightly after a header edit', async () => {
    const p = project({}, luaScript({ flags: LUA_FLAGS.slice(1) }));
    copyLua(p.root);
    p.write('../bin/cc', `#!/bin/sh\necho >> "$TEST_PROJECT/compiles"\nexec ${findTool('cc')} "$@"\n`);
    const options = { env: { PATH: `${p.path('../bin')}:${process.env.PATH}` } };
    const first = await p.build(...flags(p), options);
    expect([first.ran.length, p.read('../compiles').length, server.entries]).toEqual([36, 36, 36]);

    const other = checkout(p);
    const second = await other.build(...flags(other), options);
    expect([restored(second), warnings(second), other.exists('../compiles')]).toEqual([first.ran, [], false]);
    expect((await other.exec('build/lua', '-e', 'print(6*7)')).stdout).toBe('42\n');

    for (const each of [p, other]) appendFileSync(each.path('src/lctype.h'), '/* edited */\n');
    const { ran } = await p.build(options);
    expect(ran).toContain('build/llex.o');
    expect((await other.build(...flags(other), options)).ran).toEqual(ran);
  });

  test('killed between two steps, it costs one warning, and the next build fills it in', async () => {
    const p = project({ 'a.txt': 'one' });
    const gate = p.gate();
    p.script(`${COPY} chain('then').from('out/a.txt').run(${gate}).to('out/b.txt');`);
    const run = p.start('--json', ...flags(p));
    await gate.entered();
    await run.waitFor(() => server.entries === 1);
    await server.crash();
    gate.open();
    expect([(await run.exit()).status, p.read('out/b.txt')]).toEqual([0, 'one']);
    expect(warnings(run)).toEqual([expect.stringContaining(`the remote cache at ${server.url} cannot be reached`)]);

    await server.start();
    p.remove('out');
    expect(warnings(await p.build(...flags(p)))).toEqual([]);
    const other = checkout(p);
    expect(restored(await other.build(...flags(other)))).toEqual(['copy', 'then']);
  });

  test('killed in the middle of a download, it leaves no half output', async () => {
    const large = randomBytes(20_000_000);
    const p = project({ 'a.txt': large }, COPY);
    await p.build(...flags(p));
    const other = checkout(p);
    const run = other.start('--json', '--remote-cache-read-only', ...flags(other, '/slow'));
    await run.waitFor(() => filesUnder(`${cacheOf(other)}/drafts`).some((path) => statSync(path).size > 0));
    expect(other.exists('out/a.txt')).toBe(false);
    await server.crash();
    expect([(await run.exit()).ran, warnings(run)]).toEqual([['copy'], [expect.stringContaining('broke off')]]);
    expect(readFileSync(other.path('out/a.txt')).equals(large)).toBe(true);
    expect([filesUnder(`${cacheOf(other)}/drafts`), (await other.build()).started]).toEqual([[], []]);
  });
});
