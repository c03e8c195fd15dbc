import { expect, test } from 'vitest';
import { copyLua, LUA_FLAGS, lacksLua, luaScript, project } from '../support/index.ts';

test.skipIf(lacksLua())('Lua builds, and rebuilds exactly what each change reaches', { timeout: 600_000 }, async () => {
  const p = project({}, luaScript());
  copyLua(p.root);
  const comment = (name) => p.write(name, `${p.read(name)}/* a comment */\n`);
  const answer = async () => (await p.exec(p.path('build/lua'), '-e', 'print(6*7)')).stdout;

  expect((await p.build('build/lapi.o')).ran).toEqual(['build/lapi.o']);
  expect(p.list('build')).toEqual(['lapi.o']);
  expect((await p.build()).ran).toHaveLength(35);
  expect(await answer()).toBe('42\n');
  expect((await p.build()).started).toEqual([]);

  expect((await comment('src/lvm.c').build()).started).toEqual(['build/lvm.o']);

  const sources = p.list('src').filter((name) => name.endsWith('.c'));
  const rules = (await p.exec('cc', '-MM', ...LUA_FLAGS, ...sources, { cwd: 'src' })).stdout.split(/(?<!\\)\n/);
  const readers = rules.filter((rule) => /\slopcodes\.h\b/.test(rule)).map((rule) => `build/${rule.split(':')[0]}`);
  expect(readers.length).toBeGreaterThan(3);
  expect((await comment('src/lopcodes.h').build()).ran).toEqual(readers.sort());

  p.script(luaScript({ flags: LUA_FLAGS.with(0, '-O0') }));
  expect((await p.build()).ran).toHaveLength(36);
  expect(await answer()).toBe('42\n');
});
