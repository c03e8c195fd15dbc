import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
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
    paths: {
      tsbuild: [join(REPOSITORY, 'src/index.ts')],
      'tsbuild/testing': [join(REPOSITORY, 'src/testing.ts')],
      'tsbuild/npm': [join(REPOSITORY, 'src/npm/index.ts')],
    },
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

const withoutBlocks = (page) => read(page).replace(/^ *```.*?^ *```/gms, '');

/** The anchors that GitHub and editors give to a page's headings. */
const anchorsOf = (page) =>
  [...withoutBlocks(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.skipIf(lacks('npm'))(
  'every link works in the packed package, which has no build products of the examples',
  async () => {
    const { name, version, files } = JSON.parse(read('package.json'));
    // Without the manifest's scripts, packing builds nothing.
    const p = project({ 'package.json': JSON.stringify({ name, version, files }) });
    for (const each of ['README.md', '.gitignore', 'docs', 'fixtures']) {
      cpSync(join(REPOSITORY, each), p.path(each), {
        recursive: true,
        filter: (path) => basename(path) !== 'node_modules',
      });
    }
    const products = ['build/a.o', '.tsbuild/records', 'node_modules/a/index.js', 'package-lock.json'].map(
      (each) => `fixtures/web/${each}`,
    );
    for (const product of products) p.write(product, '');
    const { stdout } = await p.exec('npm', 'pack', '--dry-run', '--json', '--offline');
    const packed = JSON.parse(stdout)[0].files.map((file) => file.path);
    expect(packed).toEqual(expect.arrayContaining([...pages, 'fixtures/web/package.json', 'fixtures/c/src/main.c']));
    expect(packed.filter((path) => products.includes(path))).toEqual([]);

    const broken = pages.flatMap((page) => {
      const links = [
        ...withoutBlocks(page)
          .replace(/`[^`\n]*`/g, '')
          .matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g),
      ];
      return links
        .filter(([, path, anchor]) => {
          const target = path ? posix.join(dirname(page), path) : page;
          if (!packed.some((each) => each === target || each.startsWith(`${target}/`))) return true;
          return anchor !== undefined && !anchorsOf(target).includes(anchor);
        })
        .map(([link]) => `${page}: ${link}`);
    });
    expect(broken).toEqual([]);
  },
);

test('the manual names every export, and its page on scripts every option', () => {
  const lacking = (text, names) => names.filter((name) => !new RegExp(`\`${name}\\b`).test(text));
  expect(lacking(pages.map(read).join(), Object.keys(api))).toEqual([]);
  const options = { ...rules.CHAIN_RULES, ...rules.EXECUTABLE_RULES, ...rules.RUN_RULES, ...rules.SERVE_RULES };
  expect(lacking(read('docs/scripts.md'), Object.keys(options))).toEqual([]);
});
