import fc from 'fast-check';
import { container, ScriptError, slurm, ssh } from 'tsbuild';
import { describe, expect, test, vi } from 'vitest';
import { MarkedStream } from '../../../src/machines/remote/marked-stream.ts';
import { parseAllocation } from '../../../src/machines/slurm/options.ts';
import { relocate } from '../../../src/machines/ssh/relocate.ts';

// What needs no server. The rest is in test/backends/.
describe('options', () => {
  test.each([
    [() => ssh(''), /the host of ssh\(\) must be a name/],
    [() => ssh('-v'), /the host of ssh\(\) must be a name/],
    [() => ssh('a', { slot: 2 }), /ssh\(\) has no option "slot"/],
    [() => ssh('a', { sharedFiles: true, send: [] }), /"send" has no meaning/],
    [() => container('--rm'), /the image of container\(\) must be a name/],
    [() => container('a', { engine: [] }), /the option "engine" of container\(\) must be/],
    [() => container('a', { mounts: 'x' }), /must be an array of paths/],
    [() => slurm({ slots: 0 }), /must be a whole number of at least 1/],
    [() => slurm({ time: 30 }), /must be a time limit such as '30'/],
  ])('%s is refused', (create, message) => {
    expect(create).toThrow(ScriptError);
    expect(create).toThrow(message);
  });

  test('slurm takes its slots from the allocation that it runs in', () => {
    vi.stubEnv('SLURM_JOB_ID', '7').stubEnv('SLURM_JOB_CPUS_PER_NODE', '8(x2),3');
    const slots = [slurm().slots, slurm({ cpusPerSlot: 2 }).slots, slurm({ slots: 5 }).slots];
    vi.unstubAllEnvs();
    expect(slots).toEqual([19, 9, 5]);
    expect(parseAllocation('7', '8(x2),3', 'n[1-3]').cpus).toEqual([8, 8, 3]);
  });
});

test("a shell's marks are told from any output, however it is cut into chunks", async () => {
  const mark = (text: string) => Buffer.from(`\xffsecret${text}\n`, 'latin1');
  const output = fc
    .array(fc.constantFrom('\xff', '\xffsec', '\xffsecre', '\n', 'x', '\0'))
    .map((parts) => Buffer.from(parts.join(''), 'latin1'));
  const survives = async (first: Buffer, second: Buffer, size: number) => {
    const all = Buffer.concat([first, mark('0'), second, mark('')]);
    async function* chunks() {
      for (let at = 0; at < all.length; at += size) yield all.subarray(at, at + size);
    }
    const stream = new MarkedStream(chunks(), 'secret');
    for (const [data, text] of [
      [first, '0'],
      [second, ''],
      [Buffer.alloc(0), undefined],
    ]) {
      const received: Uint8Array[] = [];
      expect(await stream.next((chunk) => void received.push(chunk))).toBe(text);
      expect(Buffer.concat(received)).toEqual(data);
    }
  };
  await fc.assert(fc.asyncProperty(output, output, fc.integer({ min: 1, max: 40 }), survives), { seed: 1 });
});

test.each([
  ['/my/app', '/copy/my/app'],
  ['-I/my/app/include', '-I/copy/my/app/include'],
  ['-Wl,-rpath,/my/app/lib:/my/app', '-Wl,-rpath,/copy/my/app/lib:/copy/my/app'],
  ['--out=/tmp/a+b.o', '--out=/copy/tmp/a+b.o'],
  ['/my/apple', '/my/apple'],
  ['/not/my/app', '/not/my/app'],
  ['/tmp/other.o', '/tmp/other.o'],
])('over ssh the argument %s becomes %s', (given, expected) => {
  const command = {
    ...{ program: 'cc', args: [given], cwd: '/my/app', inputs: [], outputs: ['/tmp/a+b.o'] },
    ...{ envRecipe: { inherit: true, changes: [] }, build: { root: '/my/app' } },
  };
  expect(relocate(command, '/copy').args).toEqual([expected]);
});
