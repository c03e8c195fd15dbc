import { createHash } from 'node:crypto';
import { chmodSync, readlinkSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { flagOf, restored } from './setup.ts';

const sha = (text: string) => createHash('sha256').update(text).digest('hex');

// Spelt out, and not made by the code under test: caches that are out there hold just this. It must pass for ever.
test('a cache in format 1 is restored from', async () => {
  const TOOL = '#!/bin/sh\nexit 1';
  const p = project(
    { 'a.txt': 'one', 'a.h': 'header', tool: TOOL },
    `chain('make').from('a.txt').run(executable('./tool', { depfile: { option: '-d' } })).to('out/');`,
  );
  for (const name of ['a.txt', 'a.h']) chmodSync(p.path(name), 0o644);
  chmodSync(p.path('tool'), 0o755);
  const put = (kind: string, name: string, text: string) =>
    p.write(`../cache/${kind}/${name.slice(0, 2)}/${name}`, text);
  const blob = (text: string) => {
    put('cas', sha(text), text);
    return { digest: sha(text), size: text.length };
  };
  const command = 'run ["./tool","-d","<temp0>.d","a.txt","out"]\ndepfile "<temp0>.d"\n';
  const inputs = [['a.txt', `${sha('one')} 644`], `${sha(TOOL)} 755`];
  const key = sha(
    JSON.stringify(['tsbuild-cache 1', process.platform, process.arch, command, inputs, [['out', true]]]),
  );
  const json = JSON.stringify([
    {
      reads: [['a.h', `${sha('header')} 644`]],
      beside: [],
      lookalikes: sha('[]'),
      outputs: [
        { kind: 'folder', path: 'out', mode: 0o755 },
        { kind: 'file', path: 'out/file', mode: 0o750, ...blob('made') },
        { kind: 'link', path: 'out/link', target: 'file' },
      ],
      transcript: blob('{"colour":false,"steps":[[["stdout","in ","/out\\n"]]]}'),
      duration: 12,
    },
  ]);
  put('ac', key, `tsbuild-cache 1 ${sha(`${key}\n${json}`)}\n${json}`);

  const run = await p.build(flagOf(p));
  expect([restored(run), run.eventsOf('output')]).toMatchObject([['make'], [{ text: `in ${p.root}/out\n` }]]);
  expect([p.read('out/file'), readlinkSync(p.path('out/link'))]).toEqual(['made', 'file']);
  expect(statSync(p.path('out/file')).mode & 0o777).toBe(0o750);
});
