const TOOL_CACHE = /(?:^|\/)node_modules\/\.(?:cache|tmp|temp|vite[\w-]*|astro|nitro|turbo|mf)(?:\/|$)/;

/** Whether the path is a `node_modules` folder. Only a package manager may empty one: tsbuild itself lives there. */
export const isNodeModules = (name: string): boolean => name === 'node_modules' || name.endsWith('/node_modules');

/** Whether the path is in a cache that tools keep in `node_modules`. Those change whenever such a tool runs. */
export const isToolCache = (name: string): boolean => name.includes('node_modules/.') && TOOL_CACHE.test(name);
