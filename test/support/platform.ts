import { existsSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';

/** The environment that makes tsbuild take the branches of macOS. */
export const AS_MACOS = { TSBUILD_TEST_PLATFORM: 'darwin' };

/** Whether the whole suite takes those branches on another system, as under `npm run test:macos`. */
export const FORCED_MACOS = process.env.TSBUILD_TEST_PLATFORM === 'darwin' && process.platform !== 'darwin';

/** A mount that ignores case, on which projects are made instead of in the temporary folder. */
export const CASELESS_MOUNT = process.env.TEST_PROJECTS_ON || undefined;

export const PROJECTS_IGNORE_CASE = CASELESS_MOUNT !== undefined || existsSync(realpathSync(tmpdir()).toUpperCase());
