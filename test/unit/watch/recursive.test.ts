import { EventEmitter } from 'node:events';
import { symlinkSync } from 'node:fs';
import { relative } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { project } from '../../support/index.ts';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

/** The watches of macOS, over a stand-in for `fs.watch` whose events the test sends. */
async function onMacos() {
  vi.stubEnv('TSBUILD_TEST_PLATFORM', 'darwin');
  vi.resetModules();
  const { observeTree } = await import('../../../src/watch/recursive.ts');
  vi.useFakeTimers();
  const p = project({ 'src/deep/a': '', 'caf\u00e9/b': '', '../lib/c': '' });
  const [started, told, looked, troubles] = [[], [], [], []];
  const startWatch = (top, { recursive }, send) => {
    const watcher = Object.assign(new EventEmitter(), { close: () => started.splice(started.indexOf(watcher), 1) });
    started.push(Object.assign(watcher, { top: relative(p.root, top), recursive, send }));
    return watcher;
  };
  const observe = observeTree(p.root, startWatch as never);
  const listener = {
    onEvent: (path, moved) => told.push([relative(p.root, path), moved]),
    onWatched: (folder) => looked.push(relative(p.root, folder)),
    onTrouble: (text) => troubles.push(text),
  };
  return { p, started, told, looked, troubles, watch: (name) => observe(p.path(name), listener) };
}

test('one watch serves all folders under the root, by any spelling or link, and tells of no others', async () => {
  const { p, started, told, watch } = await onMacos();
  symlinkSync('src/deep', p.path('link'));
  const watches = ['.', 'src/deep', 'link', 'caf\u00e9'].map(watch);
  expect(started).toMatchObject([{ top: '', recursive: true }]);
  for (const name of ['src/deep/a', 'cafe\u0301/b', 'node_modules/x']) started[0].send('change', name);
  started[0].send('rename', 'src');
  expect(told).toEqual([
    ['src/deep/a', false],
    ['link/a', false],
    ['caf\u00e9/b', false],
    ['src', true],
  ]);
  await Promise.all(watches.map((each) => each.close()));
  expect(started).toEqual([]);
});

test('all folders are looked at again after a watch has come or gone', async () => {
  const { started, looked, watch } = await onMacos();
  const lookedAt = () => vi.runAllTimers() && [...new Set(looked.splice(0))];
  watch('src');
  expect(lookedAt()).toEqual(['src']);
  await watch('src/deep').close();
  expect(lookedAt()).toEqual([]);
  const outside = watch('../lib');
  expect([started[1].recursive, lookedAt()]).toEqual([false, ['src', '../lib']]);
  await outside.close();
  expect(lookedAt()).toEqual(['src']);
});

test('at the limit on watches, the advice is not for Linux', async () => {
  const { started, troubles, watch } = await onMacos();
  watch('src');
  started[0].emit('error', Object.assign(new Error(), { code: 'EMFILE' }));
  expect(troubles).toEqual([expect.stringMatching(/missed: close other programs that watch files, or use --poll$/)]);
});
