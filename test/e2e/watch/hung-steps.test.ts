import { expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { Terminal } from '../cli/terminal.ts';

test.skipIf(lacks('tmux'))('a hung step that is out of date is named, and Enter ends it', async () => {
  const p = project({ a: 'old' });
  const gate = p.gate();
  const terminal = await Terminal.open(p.script(`chain('slow').from('a').run(${gate}).to('out');`));
  terminal.type('tsbuild -w', 'Enter');
  await gate.entered();
  p.write('a', 'new');
  await terminal.shows(/"slow" is out of date.*Enter ends it now/);
  terminal.type('', 'Enter');
  (await gate.entered()).release();
  await terminal.shows(/1 ran/);
  expect(p.read('out')).toBe('new');
});
