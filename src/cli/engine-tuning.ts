/**
 * V8 takes the planning of a graph for the start of a long run. It grows its young generation to the full size and
 * compiles for peak speed, and neither pays before the process ends: at 10,000 steps that is a fifth of a no-op.
 */

/** Each flag, and the one that undoes it. */
const FLAGS = [
  ['--semi-space-growth-factor=1', '--semi-space-growth-factor=2'],
  ['--no-turbo-inlining', '--turbo-inlining'],
] as const;

/** With fewer chains there is nothing to gain, and with more V8 is right. */
const [FEWEST, MOST] = [1000, 30_000];

/** V8 complains on stderr of a flag that it does not know. */
const NEWEST_TRIED = 24;

let tuned = false;

function setTuned(wanted: boolean): void {
  if (wanted === tuned || Number.parseInt(process.versions.node, 10) > NEWEST_TRIED) return;
  tuned = wanted;
  for (const [on, off] of FLAGS) process.getBuiltinModule('node:v8').setFlagsFromString(wanted ? on : off);
}

/** To be told how many chains the script has declared, as that grows. */
export function tuneEngine(chains: number): void {
  if (chains === FEWEST) {
    setTuned(true);
    // Ahead of the launcher, which saves the code cache.
    process.prependListener('exit', restoreEngine);
  } else if (chains === MOST) restoreEngine();
}

/** Due before steps run: cached code, Node's own too, is good only under the flags that it was made with. */
export function restoreEngine(): void {
  setTuned(false);
}
