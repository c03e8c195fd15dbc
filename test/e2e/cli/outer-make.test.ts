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

test.skipIf(lacks('make'))(
  "a step's make gets the outer one's variables, but not -i or slots that are closed to it",
  async () => {
    const p = project(
      {
        Makefile: `all:\n\t+${tsbuild} sub\n`,
        'sub/Makefile': 'WORD = own\nall:\n\t@echo "word $(WORD)"\n\t@$(CHECK)\n',
      },
      "chain('sub').run(cmd`make -C sub`);",
    );
    const { output } = await p.exec('make', '-j2', 'WORD=a -i', 'CHECK=true');
    expect([output.includes('word a -i'), output.includes('warning')]).toEqual([true, false]);
    for (const flags of ['-i', '-ik'])
      expect((await p.exec('make', flags, 'CHECK=false')).stderr).toContain('chain "sub" failed');
  },
);

test.skipIf(lacks('make'))("a variable on make's command line reruns the steps that inherit it", async () => {
  const p = project(
    { a: '', Makefile: `all:\n\t@${tsbuild}\n` },
    `chain().from('a').run(cmd\`sh -c 'printf %s "$OPT"' > {out}\`).to('out');`,
  );
  const made = async (...args: string[]) => [
    (await p.exec('make', ...args)).stderr.match(/(\d) ran/)?.[1],
    p.read('out'),
  ];
  expect(await made()).toEqual(['1', '']);
  expect(await made('OPT=-g HOME=x')).toEqual(['1', '-g HOME=x']);
  expect(await made('OPT=-g HOME=x')).toEqual(['0', '-g HOME=x']);
  expect(await made('OPT:=-O2')).toEqual(['1', '-O2']);
  expect(await made()).toEqual(['1', '']);
});
