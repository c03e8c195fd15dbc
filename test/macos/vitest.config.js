// Runs the tests of `npm test` with the macOS branches of `os` forced on.
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import usual from '../../vitest.config.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const main = usual.test.projects.find(({ test }) => test.name === 'main');

/** The tests that need no links, modes or named pipes in their projects, since exFAT has none. */
const ON_EXFAT = ['test/e2e/platforms/case.test.ts'];

const project = (name, files, env) => ({
  ...main,
  root,
  test: { ...main.test, name, ...files, env: { TSBUILD_TEST_PLATFORM: 'darwin', ...env } },
});

export default defineConfig({
  root,
  test: {
    ...usual.test,
    projects: [
      project('macos', { exclude: [...main.test.exclude, ...ON_EXFAT] }),
      project('exfat', { include: ON_EXFAT }, { TEST_PROJECTS_ON: process.env.TEST_EXFAT ?? '' }),
    ],
  },
});
