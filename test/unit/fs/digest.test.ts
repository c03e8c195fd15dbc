import { createHash, randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { hashFileSync } from '../../../src/fs/digest.ts';
import { project } from '../../support/index.ts';

test('a file of any length gets its SHA-256', () => {
  const p = project({});
  for (const length of [0, 1, 65_535, 65_536, 65_537, 131_072, 200_000]) {
    const bytes = randomBytes(length);
    expect(hashFileSync(p.write('file', bytes).path('file'))).toBe(createHash('sha256').update(bytes).digest('hex'));
  }
});
