import { mkdirSync, renameSync } from 'node:fs';
import { relative } from 'node:path';
import { expect, test } from 'vitest';
import { DirWatches } from '../../../src/watch/dir-watches.ts';
import { project, until } from '../../support/index.ts';

/** Watches that get ready when the test says so: real ones leave these gaps open for too short a time to hit. */
function slowWatches() {
  const p = project({ 'src/a': '' });
  const [observed, told, pending] = [[], [], []];
  const observe = (folder) => {
    observed.push(relative(p.root, folder));
    return { ready: new Promise((resolve) => pending.push(resolve)), close: async () => {} };
  };
  const onWatched = (folder) => told.push(relative(p.root, folder));
  const folders = new DirWatches(p.root, observe, { onWatched, onEvent() {}, onTrouble() {} });
  const ready = () =>
    until(() => {
      for (const resolve of pending.splice(0)) resolve();
      return folders.starting === 0;
    });
  return { p, folders, observed, told, ready };
}

test('a folder that went before its watch began is looked at again', async () => {
  const { p, folders, told, ready } = slowWatches();
  p.remove('src');
  folders.want(p.path('src'));
  await ready();
  expect(told).toContain('src');
});

test('a folder that is replaced while its watch is put in place is watched anew', async () => {
  const { p, folders, observed, ready } = slowWatches();
  folders.want(p.path('src'));
  await until(() => observed.includes('src'));
  renameSync(p.path('src'), p.path('old'));
  mkdirSync(p.path('src'));
  await ready();
  expect(observed).toEqual(['', 'src', 'src']);
});
