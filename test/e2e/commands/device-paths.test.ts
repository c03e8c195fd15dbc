import * as fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { BIN, project } from '../../support/index.ts';

test.skipIf(process.platform !== 'linux')('files in /dev/shm are tracked through < and >', async () => {
  const shm = fs.mkdtempSync('/dev/shm/tsbuild-test-');
  onTestFinished(() => fs.rmSync(shm, { recursive: true }));
  const p = project(
    { [`${shm}/in`]: 'one', source: '' },
    `chain('write').from('source').run(cmd\`echo text > ${shm}/out\`);
     chain().run(cmd\`cat < ${shm}/in > {out}\`).to('copy');`,
  );
  await p.build('write', 'copy');
  expect((await p.build('write', 'copy')).ran).toEqual([]);
  p.write(`${shm}/in`, 'two').remove(`${shm}/out`);
  expect((await p.build('write', 'copy')).ran).toEqual(['copy', 'write']);
  expect([p.read('copy'), p.exists(`${shm}/out`)]).toEqual(['two', true]);
});

test("devices are no outputs, and /dev/fd/1 is the step's own stream", async () => {
  const p = project(
    { log: 'earlier\n' },
    `chain({ default: true }).run(cmd\`echo a > /dev/null\`);
     chain({ default: true }).run(cmd\`cat < /dev/null > /dev/null\`);
     chain({ default: true }).run(cmd\`echo shown > /dev/fd/1\`);`,
  );
  await p.exec('sh', '-c', '"$@" >> log', 'sh', process.execPath, BIN);
  expect(p.read('log')).toBe('earlier\nshown\n');
});
