import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const dist = (name) => fileURLToPath(new URL(`dist/${name}.js`, import.meta.url));

const project = (name, files) => ({
  // For tests that import from src/.
  define: { __VERSION__: '"0.0.0"', __BUILD_ID__: '"test"' },
  resolve: { alias: { 'tsbuild/testing': dist('testing'), tsbuild: dist('index') } },
  test: { name, ...files, testTimeout: 120_000, hookTimeout: 180_000, expect: { poll: { timeout: 60_000 } } },
});

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    // Tests mostly wait for processes, so no core is kept free.
    maxWorkers: '100%',
    projects: [
      project('main', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/backends/**', 'test/tools/**', '**/node_modules/**'],
      }),
      project('tools', { include: ['test/tools/**/*.test.ts'] }),
      project('backends', { include: ['test/backends/**/*.test.ts'] }),
    ],
  },
});
