import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { COPY, checkout, filesUnder, flagOf, restored, warnings } from '../e2e/cache/setup.ts';
import { lacks, project } from '../support/index.ts';
import { startSeaweed } from './servers/seaweedfs.ts';

const SECRET = 'hunter2/secret+key';

describe.skipIf(lacks('weed'))('an S3 bucket', () => {
  let server: Awaited<ReturnType<typeof startSeaweed>>;
  beforeAll(async () => {
    server = await startSeaweed(SECRET);
  });
  afterAll(() => server?.dispose());

  const build = (p, id, secret = SECRET) =>
    p.build(flagOf(p), '--remote-cache', 's3://team/a prefix+/', {
      env: { AWS_ENDPOINT_URL: server.url, AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret },
    });

  test('serves a second checkout, and the secret is neither shown nor stored', async () => {
    const large = randomBytes(3_000_000);
    const p = project({ 'a.txt': large }, COPY);
    const first = await build(p, 'writer');
    const other = checkout(p);
    const second = await build(other, 'reader');
    expect([warnings(first), warnings(second), restored(second)]).toEqual([[], [], ['copy']]);
    expect(readFileSync(other.path('out/a.txt')).equals(large)).toBe(true);
    expect(first.output + second.output).not.toContain(SECRET);
    expect(filesUnder(p.outside).filter((path) => readFileSync(path).includes(SECRET))).toEqual([]);
  });

  test.each([
    ['a reader who uploads nothing', 'reader', ['--remote-cache-read-only']],
    ['a reader', 'reader', []],
    ['a writer', 'writer', []],
  ])('that does not exist is reported to %s', async (_, id, flags) => {
    const p = project({ 'a.txt': 'one' }, COPY);
    const run = await p.build(flagOf(p), '--remote-cache', `s3://missing-${id}`, ...flags, {
      env: { AWS_ENDPOINT_URL: server.url, AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: SECRET },
    });
    expect([run.ran, warnings(run)]).toEqual([['copy'], [expect.stringContaining('bucket that does not exist')]]);
  });

  test.each([
    ['a wrong secret', 'writer', 'wrong', 'check the credentials'],
    ['a key that may only read', 'reader', SECRET, '--remote-cache-read-only'],
    ['no key', '', '', 'set AWS_ACCESS_KEY_ID'],
  ])('with %s, costs one warning and a local build', async (name, id, secret, advice) => {
    const run = await build(project({ 'a.txt': name }, COPY), id, secret);
    expect([run.ran, warnings(run)]).toEqual([['copy'], [expect.stringContaining(advice)]]);
  });
});
