import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

const SCRIPT = `import { writeFileSync } from 'node:fs';
import { chain, executable } from 'tsbuild';
import { greeting } from './local.ts';
const text = \`café
日本語 \${greeting}\`;
chain().run(executable('printf', { args: [text], output: 'stdout' })).to('é.txt');
chain().call(({ output }) => writeFileSync(output, text)).to('語.txt');
`;
const LOCAL = 'export const greeting = `grüß\ndich`;\n';

const crlf = (text) => text.replaceAll('\n', '\r\n');

test.each([
  ['a BOM', (text) => `\uFEFF${text}`],
  ['CRLF', crlf],
  ['UTF-16LE, a BOM and CRLF', (text) => Buffer.from(`\uFEFF${crlf(text)}`, 'utf16le')],
  ['UTF-16BE and a BOM', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
  ['UTF-16LE and no BOM', (text) => Buffer.from(text, 'utf16le')],
])('a script saved with %s gives the same build', async (_, encode) => {
  const p = project({ 'tsbuild.config.ts': encode(SCRIPT), 'local.ts': encode(LOCAL) });
  await p.build();
  expect([p.read('é.txt'), p.read('語.txt')]).toEqual(Array(2).fill('café\n日本語 grüß\ndich'));
  expect((await p.write('tsbuild.config.ts', SCRIPT).write('local.ts', LOCAL).build()).ran).toEqual([]);
});
