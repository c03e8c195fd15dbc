import { expect, test } from 'vitest';
import { BIN, lacks, project } from '../../support/index.ts';

const tsbuild = `${process.execPath} ${BIN}`;

test.skipIf(lacks('make'))('under make -n, -t or -q, a recipe line with + changes nothing', async () => {
  const p = project(
    { Makefile: `.PHONY: all clean\nall:\n\t+${tsbuild}\nclean:\n\t+${tsbuild} --clean\n` },
    "chain().run(cmd`touch {out}`).to('made');",
  );
  const make = (...args: string[]) => p.spawn('make', ...args).exit();
  const [dry, question] = await Promise.all([make('-kn', '-j2'), make('-q'), make('-t')]);
  expect([dry.stdout, question.status, p.exists('made')]).toEqual([expect.stringContaining('touch made'), 1, false]);
  await make('-Int', '--no-print-directory', 'WORDS=a -n');
  await make('-n', 'clean');
  expect(p.exists('made')).toBe(true);
});
