import { basename, dirname, join } from '../os/paths.ts';

const TOOL_CACHE = /(?:^|\/)node_modules\/\.(?:cache|tmp|temp|vite[\w-]*|astro|nitro|turbo|mf)(?:\/|$)/;

/** Whether the path is a `node_modules` folder. Only a package manager may empty one: tsbuild itself lives there. */
export const isNodeModules = (name: string): boolean => name === 'node_modules' || name.endsWith('/node_modules');

/** Whether the path is in a cache that tools keep in `node_modules`. Those change whenever such a tool runs. */
export const isToolCache = (name: string): boolean => name.includes('node_modules/.') && TOOL_CACHE.test(name);

/** `node_modules/.bin` of an absolute folder and of each folder above it. */
export function binFolders(start: string): string[] {
  const folders: string[] = [];
  for (let folder = start; ; folder = dirname(folder)) {
    folders.push(join(folder, 'node_modules', '.bin'));
    if (folder === dirname(folder)) return folders;
  }
}

/** The `binFolders` of the absolute folder `dir` that the root does not have too. As for Node, `node_modules` has none. */
export function ownBinFolders(root: string, dir: string): string[] {
  const shared = binFolders(root);
  return binFolders(dir).filter(
    (folder) => !shared.includes(folder) && basename(join(folder, '../..')) !== 'node_modules',
  );
}
