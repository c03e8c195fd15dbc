import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Listing } from '../../../src/fs/listing.ts';
import { project } from '../../support/index.ts';

const NAMES = [
  'a.js',
  '.env',
  '.env.local',
  'dist/a',
  'distant',
  'src/dist/b',
  'src/.x/c.log',
  'src/node_modules/d',
  'é (1)',
];

test.each([
  [['**'], []],
  [['**'], ['dist', '**/node_modules', '**/*.log', 'src/dist']],
  [['.env*', '*.js'], ['*.local']],
])('%j less %j matches as it does through fast-glob', (include, exclude) => {
  const p = project(Object.fromEntries(NAMES.map((name) => [name, ''])));
  for (const [target, name] of [
    ['a.js', 'b.js'],
    ['src', 'link'],
    ['..', 'src/up'],
    ['gone', 'c.js'],
  ])
    symlinkSync(target, p.path(name));
  const plain = new Listing(p.root, { include, exclude, dot: true, dir: '' });
  // Braces are not plain.
  const general = new Listing(p.root, { include, exclude: [...exclude, '{y,z}'], dot: true, dir: '' });
  expect(plain.paths).toEqual(general.paths);
  const answers = (listing) =>
    [...NAMES, 'src', 'dist', '../a.js'].map((name) => [listing.matches(p.path(name)), listing.reaches(p.path(name))]);
  expect(answers(plain)).toEqual(answers(general));
});
