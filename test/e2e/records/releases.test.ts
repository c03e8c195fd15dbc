import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { type Project, project } from '../../support/index.ts';
import { cacheOf, flagOf, restored } from '../cache/setup.ts';
import { clean, rescued, trashed } from '../faults/steps.ts';
import { why, whyOnce } from '../staleness/support.ts';

// Commit bcf9cb0 wrote `records` and `cache/` for the files in `project.json`, on Linux for x64, and its outputs had
// the mtimes in `times.json`. Commit e166a97 wrote those of `second-release`, where it had also packed `inbox/a`.
// Never write these samples again.
const sample = (name: string, release = 'first') => new URL(`samples/${release}-release/${name}`, import.meta.url);

const OUTPUTS = {
  'out/a.txt': 'text\n',
  'out/folder/one': 'text\n',
  'out/folder/sub/two': 'text\n',
  'out/listed': 'header\ntext\n',
  'out/object': 'header\ntext\n',
};

function sources(release?: string): Project {
  const tree: Record<string, string> = JSON.parse(fs.readFileSync(sample('project.json', release), 'utf8'));
  const p = project(tree);
  for (const [name, text] of Object.entries(tree)) {
    fs.chmodSync(p.path(name), text.startsWith('#!') ? 0o755 : 0o644);
    fs.utimesSync(p.path(name), 1e9, 1e9);
  }
  return p;
}

test('the records of the first release still count, but for one that may lack headers', async () => {
  const p = sources().write('.tsbuild/records', fs.readFileSync(sample('records')));
  const times: Record<string, string> = JSON.parse(fs.readFileSync(sample('times.json'), 'utf8'));
  for (const [name, text] of Object.entries(OUTPUTS))
    await p.write(name, text).exec('touch', '-d', times[name] as string, name);
  expect(await whyOnce(p)).toEqual([
    'gcc: an earlier tsbuild built it, which did not track system and precompiled headers',
  ]);
  expect(await why(p.write('a.h', 'other\n'))).toEqual(['depfile: a.h changed', 'gcc: a.h changed']);
});

test.runIf(process.platform === 'linux' && process.arch === 'x64')(
  'the cache of the first release is restored from, but for an entry that may lack headers',
  async () => {
    const p = sources();
    fs.cpSync(sample('cache'), cacheOf(p), { recursive: true });
    const run = await p.build(flagOf(p));
    expect([restored(run), run.ran]).toEqual([['copy', 'copy', 'depfile', 'folder'], ['gcc']]);
    expect(run.eventsOf('output')).toMatchObject([{ text: 'filled\n' }]);
    for (const [name, text] of Object.entries(OUTPUTS)) expect(p.read(name)).toBe(text);
  },
);

test('the records, the trash and the rescued files of the second release still count', async () => {
  const p = sources('second').write('.tsbuild/records', fs.readFileSync(sample('records', 'second')));
  const kept = { '.tsbuild/trash/20261224235813-4969-0/out/a.txt': 'mine', '.tsbuild/rescued/20261224235813/x': 'x' };
  for (const [name, text] of Object.entries({ ...OUTPUTS, ...kept, 'packed/a': 'only copy\n' })) p.write(name, text);
  expect(await whyOnce(p)).toEqual([]);
  expect(await why(p.write('a.h', 'other\n'))).toEqual(['depfile: a.h changed', 'gcc: a.h changed']);
  await clean(p);
  expect([p.exists('out'), p.read('packed/a')]).toEqual([false, 'only copy\n']);
  expect([trashed(p)['out/a.txt'], rescued(p)]).toEqual(['mine', { x: 'x' }]);
});
