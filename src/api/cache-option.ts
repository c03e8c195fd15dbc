import { resolve } from 'node:path';
import { BOOLEAN, COUNT, checkOptions, isHttpUrl, isObject, isText, PATH, type Rule } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import type { CacheSettings } from '../engine/settings.ts';
import type { BuildOptions } from './options.ts';

/** For what may hold a secret: a rule's message would show the value. */
const CHECKED_APART: Rule = ['', () => true];
const RULES = { dir: PATH, maxBytes: COUNT, url: CHECKED_APART, readOnly: BOOLEAN, token: CHECKED_APART };

export const CACHE = CHECKED_APART;

/** The `cache` option of `build`, checked, as the engine takes it. */
export function cacheSettings(option: BuildOptions['cache'], root: string): CacheSettings | undefined {
  if (option === undefined || typeof option === 'boolean') return option ? { dir: true } : undefined;
  if (!isObject(option as unknown)) {
    throw new ScriptError('the option "cache" of build() must be true, false or an object', {
      hints: ['name a folder as { dir }, and a server as { url }'],
    });
  }
  const { dir, ...others } = checkOptions('the cache of build()', option, RULES);
  if (others.url !== undefined && !isHttpUrl(others.url))
    throw new ScriptError('the option "url" of the cache of build() must start with http:// or https://');
  if (others.token !== undefined && !isText(others.token))
    throw new ScriptError('the option "token" of the cache of build() must be a string');
  return { ...others, dir: dir === undefined || resolve(root, dir) };
}
