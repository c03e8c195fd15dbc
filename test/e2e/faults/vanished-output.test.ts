import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

test('a file behind stdout that is removed while its command runs is missing, and not empty', async () => {
  const p = project({ tool: '#!/bin/sh\necho text\nrm out\n' }, 'chain().run(cmd`./tool > {out}`).to("out");');
  const run = await p.run();
  expect([run.status, p.exists('out')]).toEqual([1, false]);
  expect(run.stderr).toContain('did not write out');
});
