import { afterEach, expect, test, vi } from 'vitest';
import { lacks } from '../../support/tools.ts';

afterEach(() => void vi.unstubAllEnvs());

test.skipIf(lacks('ps'))('TSBUILD_TEST_PLATFORM selects the branches of macOS, which use ps', async () => {
  vi.stubEnv('TSBUILD_TEST_PLATFORM', 'darwin');
  vi.resetModules();
  const { bootIdentity, processInfo } = await import('../../../src/os/processes.ts');
  const started = expect.stringMatching(/^[A-Z][a-z]{2}/);
  expect(processInfo(process.pid)).toMatchObject({ pid: process.pid, parent: process.ppid, started });
  expect(bootIdentity()).toBeUndefined();
});
