import { expect, test } from 'vitest';
import { runClient } from '../../../src/machines/remote/client.ts';
import { Host } from '../../../src/machines/remote/host.ts';
import { STARTED } from '../../../src/machines/remote/scripts.ts';

const { signal } = new AbortController();

test('a host runs scripts through a client, and returns their output and status', async () => {
  const host = await Host.open({ argv: ['sh'] }, { argv: ['sh'], env: { WORD: 'hello' } }, signal);
  let output = '';
  const sink = (chunk: Uint8Array) => {
    output += Buffer.from(chunk);
  };
  for (const status of [0, 3]) {
    const text = `tsb_say ${STARTED}; echo $WORD; exit ${status}`;
    expect(await host.run({ text, stdout: sink, stderr: sink, signal })).toEqual({ status });
  }
  expect(output).toBe('hello\nhello\n');
  expect(await host.close()).toBe(true);
});

test('a client that is not installed says so', async () => {
  const errorText = 'no-such-client is not installed, or not on PATH';
  expect(await runClient({ argv: ['no-such-client'] }, signal)).toEqual({ ok: false, text: '', errorText });
});
