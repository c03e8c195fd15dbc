import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const dist = (name) => fileURLToPath(new URL(`dist/${name}.js`, import.meta.url));

const project = (name, files) => ({
  // For tests that import from src/.
  define: { __VERSION__: '"0.0.0"', __BUILD_ID__: '"test"' },
  resolve: { alias: { 'tsbuild/testing': dist('testing'), tsbuild: dist('index') } },
  test: { name, testTimeout: 120_000, hookTimeout: 180_000, expect: { poll: { timeout: 60_000 } }, ...files },
});

/** Tests that take long by their nature: installs, limits, time-outs, and broken copies of tsbuild. */
const SLOW = [
  'test/bench/*.test.ts',
  'test/e2e/audit/*.test.ts',
  'test/e2e/cache/remote.test.ts',
  'test/e2e/cli/slow-reader.test.ts',
  'test/e2e/odd-files/limits.test.ts',
  'test/e2e/package/install.test.ts',
  'test/e2e/watch/property.test.ts',
  'test/model/*mutants.test.ts',
  'test/model/many-maps.test.ts',
  'test/model/modes.test.ts',
];
/** All other tests start `sh` and its utilities. */
const NEED_NO_SHELL = [
  'test/windows/*.test.ts',
  'test/unit/{structure,os/windows,plan/depfile,schedule/scheduler}.test.ts',
];
const WINDOWS = { globalSetup: 'test/windows/support/setup.ts', testTimeout: 300_000 };
const PATIENT = { testTimeout: 600_000, env: { TEST_PATIENCE: '500000' } };

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    // Tests mostly wait for processes, so no core is kept free.
    maxWorkers: '100%',
    projects: [
      process.platform === 'win32'
        ? project('main', { include: NEED_NO_SHELL, ...WINDOWS })
        : project('main', {
            include: ['test/**/*.test.ts'],
            exclude: ['test/backends/**', 'test/tools/**', 'test/windows/**', ...SLOW, '**/node_modules/**'],
          }),
      project('windows', { include: ['test/windows/*.test.ts'], ...WINDOWS }),
      project('slow', { include: SLOW, ...PATIENT }),
      project('tools', { include: ['test/tools/**/*.test.ts'], ...PATIENT }),
      project('backends', { include: ['test/backends/**/*.test.ts'] }),
    ],
  },
});
