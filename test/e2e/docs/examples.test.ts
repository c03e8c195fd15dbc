import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as api from 'tsbuild';
import { expect, test } from 'vitest';
import * as rules from '../../../src/script/option-rules.ts';
import { lacks, project, REPOSITORY } from '../../support/index.ts';

const read = (name) => readFileSync(join(REPOSITORY, name), 'utf8');
const pages = ['README.md', ...readdirSync(join(REPOSITORY, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);

function blocksOf(page) {
  const text = read(page);
  return [...text.matchAll(/^( *)```(?:ts|typescript)\n(.*?)^\1```/gms)].map((match) => ({
    line: text.slice(0, match.index).split('\n').length,
    code: match[2],
  }));
}

test('every TypeScript block of the manual, and every example script, type-checks', async () => {
  const p = project({ 'package.json': '{"type":"module"}' });
  symlinkSync(join(REPOSITORY, 'node_modules'), p.path('node_modules'));
  // Padded, so that an error's line is the page's line.
  for (const page of pages) {
    for (const { line, code } of blocksOf(page)) p.write(`${page}.${line}.ts`, '\n'.repeat(line) + code);
  }
  expect(p.list('docs').length).toBeGreaterThan(5);
  const compilerOptions = {
    module: 'nodenext',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    allowImportingTsExtensions: true,
    types: ['node'],
    paths: { tsbuild: [join(REPOSITORY, 'src/index.ts')], 'tsbuild/testing': [join(REPOSITORY, 'src/testing.ts')] },
  };
  const include = ['*.ts', 'docs', join(REPOSITORY, 'fixtures/*/tsbuild.config.ts')];
  p.write('tsconfig.json', JSON.stringify({ compilerOptions, include }));
  const { output, status } = await p.spawn(process.execPath, 'node_modules/typescript/bin/tsc').exit();
  expect([output, status]).toEqual(['', 0]);
});

const C_PAGES = ['README.md', 'docs/scripts.md', 'docs/from-make.md'];

test.skipIf(lacks('cc')).each(C_PAGES)('the first script of %s builds a C program', async (page) => {
  const [{ code }] = blocksOf(page);
  const p = project(
    {
      'src/main.c': '#include <stdio.h>\n#include "answer.h"\nint main(void) { printf("%d", answer()); }\n',
      'src/answer.c': 'int answer(void) { return 42; }\n',
      'src/answer.h': 'int answer(void);\n',
    },
    code,
  );
  const [program] = (await p.build()).eventsOf('step-end').findLast((end) => end.step.outputs.length > 0).step.outputs;
  expect((await p.exec(p.path(program))).stdout).toBe('42');
  expect((await p.build()).started).toEqual([]);
});

test('every link between pages leads somewhere', () => {
  const broken = pages.flatMap((page) => {
    const prose = read(page).replace(/```.*?```|`[^`\n]*`/gs, '');
    const targets = [...prose.matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) => target);
    return targets
      .filter((target) => !existsSync(join(REPOSITORY, dirname(page), target)))
      .map((it) => `${page}: ${it}`);
  });
  expect(broken).toEqual([]);
});

test('the manual names every export, and its page on scripts every option', () => {
  const lacking = (text, names) => names.filter((name) => !new RegExp(`\`${name}\\b`).test(text));
  expect(lacking(pages.map(read).join(), Object.keys(api))).toEqual([]);
  const options = { ...rules.CHAIN_RULES, ...rules.EXECUTABLE_RULES, ...rules.RUN_RULES, ...rules.SERVE_RULES };
  expect(lacking(read('docs/scripts.md'), Object.keys(options))).toEqual([]);
});
