import { BOOLEAN, COUNT, checkOptions, isCacheUrl, isObject, isText, PATH, type Rule } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { resolve } from '../os/paths.ts';

/** Where a build's cache lies, and how it is used. */
export interface CacheOptions {
  /** The cache's folder, from the root. Default: `tsbuild/outputs` in the user's cache folder. */
  readonly dir?: string | undefined;
  /** The size that the folder is kept under. Default: 5 GiB. */
  readonly maxBytes?: number | undefined;
  /** The URL of a shared cache to use as well: an HTTP server, or `s3://bucket/prefix`. */
  readonly url?: string | undefined;
  /** Uploads nothing to the shared cache. */
  readonly readOnly?: boolean | undefined;
  /** For the shared cache: a bearer token, or `user:password`. */
  readonly token?: string | undefined;
}

/** @internal The options with an absolute `dir`, or `true` for the default folder. */
export type CheckedCache = Omit<CacheOptions, 'dir'> & { readonly dir: string | true };

/** @internal Accepts anything. Options that may hold a secret are checked below, because a rule's message shows the value. */
export const UNCHECKED: Rule = ['', () => true];
const RULES = { dir: PATH, maxBytes: COUNT, url: UNCHECKED, readOnly: BOOLEAN, token: UNCHECKED };

/** @internal Checks the `cache` option of `owner`. Returns undefined if the cache is off. */
export function checkCache(
  owner: string,
  option: boolean | CacheOptions | undefined,
  root: string,
): CheckedCache | undefined {
  if (option === undefined || typeof option === 'boolean') return option ? { dir: true } : undefined;
  if (!isObject(option as unknown)) {
    throw new ScriptError(`the option "cache" of ${owner} must be true, false or an object`, {
      hints: ['name a folder as { dir }, and a server as { url }'],
    });
  }
  const { dir, ...others } = checkOptions(`the cache of ${owner}`, option, RULES);
  if (others.url !== undefined && !isCacheUrl(others.url))
    throw new ScriptError(`the option "url" of the cache of ${owner} must start with http://, https:// or s3://`);
  if (others.token !== undefined && !isText(others.token))
    throw new ScriptError(`the option "token" of the cache of ${owner} must be a string`);
  return { ...others, dir: dir === undefined || resolve(root, dir) };
}
