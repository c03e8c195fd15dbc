import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { hashFileSync } from '../../../src/fs/digest.ts';
import { Unpacker } from '../../../src/machines/ssh/unpacker.ts';
import { lacks } from '../../support/tools.ts';

let root: string;
beforeEach(() => {
  root = fs.mkdtempSync(`${tmpdir()}/tsbuild-unpacker-`);
  for (const name of ['host', 'staging']) fs.mkdirSync(`${root}/${name}`);
});
afterEach(() => fs.rmSync(root, { recursive: true }));

function pack([program, ...args]: [string, ...string[]], outputs: string[]): Buffer {
  const names = outputs.map((path) => `.${path}`);
  return execFileSync(program, [...args, '-cf', '-', ...names], { cwd: `${root}/host`, maxBuffer: 1 << 24 });
}

async function unpack(bytes: Buffer, outputs: string[]): Promise<string[]> {
  const unpacker = new Unpacker(`${root}/staging`, outputs);
  try {
    for (let at = 0; at < bytes.length; at += 60_000) await unpacker.write(bytes.subarray(at, at + 60_000));
    return outputs.map(await unpacker.finish());
  } finally {
    await unpacker.close();
  }
}

const LONG = `/é${'x'.repeat(200)}`;
const KINDS: Record<string, (path: string, other: string) => void> = {
  'a plain file': (path) => fs.writeFileSync(path, 'text', { mode: 0o700 }),
  'a large file': (path) => fs.writeFileSync(path, Buffer.alloc(5 << 20, 'ab')),
  'a sparse file': (path) => {
    fs.writeFileSync(path, 'start');
    fs.truncateSync(path, 1 << 20);
  },
  'a hard link': (path, other) => fs.linkSync(other, path),
  'a symbolic link': (path) => fs.symlinkSync('first', path),
};

for (const tar of [['tar'], ['bsdtar'], ['busybox', 'tar']] as [string, ...string[]][]) {
  test.skipIf(lacks(tar[0])).each(Object.entries(KINDS))(`%s from ${tar[0]} arrives as it was`, async (_, make) => {
    const outputs = ['/first', LONG];
    fs.writeFileSync(`${root}/host/first`, 'first', { mode: 0o600 });
    make(`${root}/host${LONG}`, `${root}/host/first`);
    const facts = (path: string) => [fs.lstatSync(path).mode, hashFileSync(path)];
    const staged = await unpack(pack(tar, outputs), outputs);
    expect(staged.map(facts)).toEqual(outputs.map((path) => facts(`${root}/host${path}`)));
  });
}

test('an archive that is cut short is an error', async () => {
  fs.writeFileSync(`${root}/host/out`, Buffer.alloc(5000, 'a'));
  await expect(unpack(pack(['tar'], ['/out']).subarray(0, 2048), ['/out'])).rejects.toThrow(/tar/);
});
