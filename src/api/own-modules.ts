import * as api from '../index.ts';
import type { OwnModules } from '../loader/evaluate.ts';

/** The running copy, by the names that scripts import it by. */
export const ownModules: OwnModules = (specifier) => {
  if (specifier === 'tsbuild') return api;
  return specifier === 'tsbuild/testing' ? require('../testing.ts') : undefined;
};
