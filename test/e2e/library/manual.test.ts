import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { project, REPOSITORY } from '../../support/index.ts';

const manual = readFileSync(join(REPOSITORY, 'docs/library.md'), 'utf8');
const example = (name: string) => manual.split(`\`\`\`ts\n// ${name}\n`)[1].split('```')[0];

test("the manual's test of a build script passes, and fails if the script is wrong", async () => {
  const script = example('tsbuild.config.ts');
  const p = project({
    'tsbuild.config.ts': script,
    'build.test.mjs': transformSync(example('build.test.ts'), { loader: 'ts' }).code,
  });
  mkdirSync(p.path('node_modules'));
  symlinkSync(REPOSITORY, p.path('node_modules/tsbuild'));
  expect((await p.exec(process.execPath, 'build.test.mjs')).stdout).toContain('pass 1');

  p.write('tsbuild.config.ts', script.replace('.from(objects)', '.from(objects.slice(1))'));
  const broken = await p.spawn(process.execPath, 'build.test.mjs').exit();
  expect(broken).toMatchObject({ status: 1, stdout: expect.stringContaining('did not expect this call') });
});
