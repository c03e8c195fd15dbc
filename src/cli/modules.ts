import * as index from '../index.ts';
import type { OwnModules } from '../loader/evaluate.ts';
import * as testing from '../testing.ts';

/** Scripts import the same copy of the library that builds them. */
export const MODULES: OwnModules = { tsbuild: index, 'tsbuild/testing': testing };
