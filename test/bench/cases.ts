import { noOpWithHeaders } from './headers.ts';
import { longStepLast } from './long-step.ts';
import { buildLua, buildLuaOverSsh, discoverLua, restoreLua } from './lua.ts';
import { besideTurbo } from './packages.ts';
import { measure, type Results, race } from './timing.ts';
import { TOOLS } from './tools.ts';
import { treeOf } from './tree.ts';
import { discoverTsc } from './tsc.ts';
import { timeFromSave, timeUntilReady } from './watching.ts';
import { WORK, writeTree } from './workspace.ts';

/** tsbuild's time (or that of the tool `by`) is at most `times` that of another tool (by default in the same case), or its memory at most `mib`. */
export type Target = { times: number; of: string; in?: string; called?: string; by?: string } | { mib: number };

export interface Case {
  readonly title: string;
  readonly targets?: readonly Target[];
  /** `tools` narrows the field, where a case has more than tsbuild and ninja. */
  run(tools: readonly string[]): Results | Promise<Results>;
}

const SERVER = 'tsbuild server';
const served = (times: number): Target => ({ times, of: 'ninja', by: SERVER });

function graph(build: 'full' | 'noOp' | 'oneChanged', size: number, rounds: number, more = {}): Case['run'] {
  return (names) => {
    const tools = TOOLS.filter(
      ({ name, most = size, only = build }) =>
        names.includes(name) && size <= most && only === build && !(name === SERVER && build === 'full'),
    );
    const trees = tools.map(({ name }) => treeOf(name, size));
    if (build !== 'full') for (const tree of trees) tree.ensureBuilt();
    // One run that does not count, as after any install: it fills V8's code cache.
    treeOf('tsbuild', build === 'full' ? 10 : size)[build]();
    // The server's first request sets up its watches, and its first change has it evaluate the script.
    trees.find((tree) => tree.tool.name === SERVER)?.[build]();
    return race(rounds, { ...Object.fromEntries(trees.map((tree) => [tree.tool.name, () => tree[build]()])), ...more });
  };
}

const bareNode = () => measure([process.execPath, `${writeTree('node', [['empty.js', '']])}/empty.js`], WORK);

const TRACING: Target = { times: 1.15, of: 'tsbuild untraced', called: 'the same build untraced' };

export const CASES: Readonly<Record<string, Case>> = {
  'noop-10': {
    title: 'no-op, 10',
    targets: [{ times: 1.6, of: 'node', called: '`node` on an empty file' }],
    run: graph('noOp', 10, 31, { node: bareNode }),
  },
  'full-1k': { title: 'full build, 1,000', targets: [{ times: 0.8, of: 'ninja' }], run: graph('full', 1000, 3) },
  'noop-1k': { title: 'no-op, 1,000', run: graph('noOp', 1000, 11) },
  'full-10k': { title: 'full build, 10,000', targets: [{ times: 0.8, of: 'ninja' }], run: graph('full', 10_000, 3) },
  'rebuild-10k': {
    title: 'full rebuild, 10,000, `-B`',
    targets: [{ times: 1.05, of: 'tsbuild with no outputs', called: 'the same with no outputs to set aside' }],
    run() {
      const tree = treeOf('tsbuild', 10_000);
      return race(5, { tsbuild: () => tree.rebuild(true), 'tsbuild with no outputs': () => tree.rebuild(false) });
    },
  },
  'noop-10k': {
    title: 'no-op, 10,000',
    targets: [{ times: 2, of: 'ninja' }, served(0.8), { mib: 130 }],
    run: graph('noOp', 10_000, 11),
  },
  'change-10k': {
    title: 'one file changed, 10,000',
    targets: [{ times: 3.5, of: 'ninja' }, served(1)],
    run: graph('oneChanged', 10_000, 11),
  },
  'watch-change': {
    title: 'one file changed, 10,000, `--watch`',
    targets: [{ times: 0.3, of: 'ninja', in: 'change-10k', called: "ninja's one-shot rebuild" }],
    run: async () => new Map([['tsbuild', await timeFromSave(treeOf('tsbuild', 10_000))]]),
  },
  'watch-ready': {
    title: '`--watch` ready, 10,000',
    targets: [{ times: 3, of: 'tsbuild', in: 'noop-10k', called: 'our no-op' }],
    run: async () => new Map([['tsbuild', await timeUntilReady(treeOf('tsbuild', 10_000))]]),
  },
  'noop-headers': {
    title: 'no-op, 2,000 objects with 200 headers each by depfile',
    targets: [{ times: 2.5, of: 'ninja' }, served(1.2)],
    run: noOpWithHeaders,
  },
  lua: { title: 'full build of Lua', targets: [{ times: 1.1, of: 'ninja' }], run: buildLua },
  'ssh-lua': {
    title: 'full build of Lua over ssh, beside 20,000 other files',
    targets: [{ times: 1.3, of: 'tsbuild locally', called: 'the same build locally' }],
    run: buildLuaOverSsh,
  },
  'discover-lua': { title: 'full build of Lua, `--discover`', targets: [TRACING], run: discoverLua },
  'discover-tsc': { title: '`tsc` on the sources of tsbuild, `--discover`', targets: [TRACING], run: discoverTsc },
  'remote-cache': {
    title: 'second checkout of Lua, `--remote-cache`',
    targets: [{ times: 0.2, of: 'full build', called: 'a full build' }],
    run: restoreLua,
  },
  'packages-full': {
    title: '100 packages, full build',
    targets: [{ times: 0.25, of: 'turbo' }],
    run: besideTurbo('full', 3),
  },
  'packages-noop': {
    title: '100 packages, no-op',
    targets: [{ times: 0.7, of: 'turbo' }],
    run: besideTurbo('noOp', 11),
  },
  'packages-change': {
    title: '100 packages, one leaf changed',
    targets: [{ times: 1, of: 'turbo' }],
    run: besideTurbo('leafChanged', 11),
  },
  'packages-restore': {
    title: '100 packages, fresh checkout from a local cache',
    targets: [{ times: 1.2, of: 'turbo' }],
    run: besideTurbo('restore', 5),
  },
  'long-step': { title: 'long step declared last, `-B`', targets: [{ times: 1, of: 'ninja' }], run: longStepLast },
  'noop-100k': {
    title: 'no-op, 100,000',
    targets: [
      { times: 1.1, of: 'ninja' },
      served(0.15),
      { mib: 200 },
      { times: 11, of: 'tsbuild', in: 'noop-10k', called: 'our time at 10,000' },
    ],
    run: graph('noOp', 100_000, 5),
  },
};
