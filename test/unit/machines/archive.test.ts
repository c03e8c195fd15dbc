import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { addEntry, archive } from '../../../src/machines/ssh/archive.ts';
import { contentOf } from '../../../src/machines/ssh/manifest.ts';
import { lacks } from '../../support/tools.ts';

let root: string;
beforeEach(() => {
  root = fs.mkdtempSync(join(tmpdir(), 'tsbuild-archive-'));
});
afterEach(() => fs.rmSync(root, { recursive: true }));

for (const [program, ...args] of [['tar'], ['bsdtar'], ['busybox', 'tar']] as [string, ...string[]][]) {
  test.skipIf(lacks(program))(`${program} unpacks long and odd names, links, and a file that has shrunk`, async () => {
    const long = `é\n${'x'.repeat(200)}`;
    const names = ['dir', `dir/${long}`, 'dir/link', 'dir/empty', 'dir/shrunk'];
    const at = (name: string) => join(root, name);
    fs.mkdirSync(at('dir'));
    fs.writeFileSync(at(`dir/${long}`), randomBytes(300_000), { mode: 0o755 });
    fs.symlinkSync(long, at('dir/link'));
    fs.writeFileSync(at('dir/empty'), '');
    fs.writeFileSync(at('dir/shrunk'), 'abcd');
    const entries = names.map((name) => ({ name, stats: fs.lstatSync(at(name)) }));
    fs.truncateSync(at('dir/shrunk'), 2);
    const sent: unknown[] = [];
    const stream = archive(async (tar) => {
      for (const { name, stats } of entries) sent.push(await addEntry(tar, `copy-${name}`, at(name), stats));
    });
    const env = { ...process.env, LC_ALL: 'C' };
    execFileSync(program, [...args, '-xof', '-'], { cwd: root, env, input: await buffer(stream), stdio: 'pipe' });
    const copies = names.slice(0, -1).map((name) => at(`copy-${name}`));
    expect(sent).toEqual([
      ...(await Promise.all(copies.map((path) => contentOf(path, fs.lstatSync(path))))),
      undefined,
    ]);
    expect(fs.readFileSync(at('copy-dir/shrunk'), 'utf8')).toBe('ab\0\0');
  });
}

test('adding a file fails, and does not hang, when the reader stops early', async () => {
  const path = join(root, 'big');
  fs.writeFileSync(path, Buffer.alloc(4 << 20));
  let adding: Promise<unknown> | undefined;
  const stream = archive(async (tar) => {
    adding = addEntry(tar, 'big', path, fs.statSync(path));
    await adding;
  });
  await stream.next();
  await stream.return(undefined);
  await expect(adding).rejects.toThrow();
});
