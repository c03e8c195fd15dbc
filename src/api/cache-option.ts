import { resolve } from 'node:path';
import { BOOLEAN, COUNT, checkOptions, isHttpUrl, isObject, isText, PATH, type Rule } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import type { CacheSettings } from '../engine/settings.ts';
import type { BuildOptions } from './options.ts';

/** Accepts anything. Options that may hold a secret are checked below, because a rule's message shows the value. */
export const UNCHECKED: Rule = ['', () => true];
const RULES = { dir: PATH, maxBytes: COUNT, url: UNCHECKED, readOnly: BOOLEAN, token: UNCHECKED };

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
