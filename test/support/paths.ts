import { join, resolve } from 'node:path';

export const REPOSITORY = resolve(import.meta.dirname, '../..');
/** The real command, to be run by `process.execPath`. */
export const BIN = join(REPOSITORY, 'bin/tsbuild.cjs');
/** Downloads and V8's code cache, kept between test runs. */
export const CACHE = join(REPOSITORY, 'node_modules/.cache/tsbuild-tests');
