import { afterEach, expect, test, vi } from 'vitest';
import { lacks } from '../../support/tools.ts';

afterEach(() => void vi.unstubAllEnvs());

test.skipIf(lacks('ps'))('TSBUILD_TEST_PLATFORM selects the branches of macOS, which use ps', async () => {
  vi.stubEnv('TSBUILD_TEST_PLATFORM', 'darwin');
  vi.resetModules();
  const { bootIdentity, isStillRunning, processInfo, startOf } = await import('../../../src/os/processes.ts');
  const info = processInfo(process.pid);
  expect(info).toMatchObject({ pid: process.pid, parent: process.ppid });
  expect(Math.abs(Number(info?.started) - performance.timeOrigin)).toBeLessThan(60_000);
  expect(isStillRunning(process.pid, startOf(process.pid) as string)).toBe(true);
  // This stands for an earlier process that had the same id.
  expect(isStillRunning(process.pid, `at${Number(info?.started) - 5000}`)).toBe(false);
  expect(bootIdentity()).toBeUndefined();
});
