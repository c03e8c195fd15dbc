import { symlinkSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Listing } from '../../../src/fs/listing.ts';
import { project } from '../../support/index.ts';

test('copies of a listing scan again only after a change', async () => {
  const p = project({ 'src/deep/a': '', 'other/x': '' });
  symlinkSync('../other/target', p.path('src/link'));
  // No stamp is then too fresh to be trusted.
  const later = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
  onTestFinished(() => later.mockRestore());
  const first = new Listing(p.root, { include: ['src/**'], exclude: [], dot: false, dir: '' });
  const look = async () => {
    await Promise.resolve();
    const copy = first.copy();
    copy.update();
    return copy.paths;
  };
  expect(await look()).toBe(await look());
  p.write('src/deep/b', '').touch('src/deep');
  expect(await look()).toEqual(['src/deep/a', 'src/deep/b']);
  p.write('other/target', '');
  expect(await look()).toEqual(['src/deep/a', 'src/deep/b', 'src/link']);
});
