import { joinTexts, marked, splitTexts } from '../base/lists.ts';
import { File } from '../fs/file.ts';
import { dirname, join } from '../os/paths.ts';
import { hasStamp, type Snapshot } from './snapshot.ts';

/** A thread takes about as long to start as a quarter of this many files take to look at. */
const FILES_PER_THREAD = 50_000;
const MOST_THREADS = 4;
const FILES_PER_BATCH = 1000;
const Batch = { free: 0, taken: 1, done: 2 } as const;

/** The progress of a comparison, in memory that its threads share. */
interface Progress {
  readonly batches: Int32Array;
  /** For each file, 1 if it has changed. */
  readonly changed: Uint8Array;
}

/** What a further thread is given. */
export interface Work extends Progress {
  readonly names: Uint8Array;
  readonly stamps: Float64Array;
}

/** The indexes of the files that no longer have their stamps. The root must be the working directory. */
export function changedFiles({ names, stamps }: Pick<Snapshot, 'names' | 'stamps'>): number[] {
  const batches = new Int32Array(new SharedArrayBuffer(4 * Math.ceil(names.length / FILES_PER_BATCH)));
  const progress = { batches, changed: new Uint8Array(new SharedArrayBuffer(names.length)) };
  const stop = names.length < FILES_PER_THREAD ? undefined : startThreads(names, stamps, progress);
  try {
    compareFreeBatches(names, stamps, progress);
    // No thread is waited for, since it may have failed. What it has not finished is done here too.
    for (let batch = 0; batch < batches.length; batch++)
      if (Atomics.load(batches, batch) !== Batch.done) compareBatch(names, stamps, progress, batch);
    return marked(progress.changed);
  } finally {
    stop?.();
  }
}

/** The part of a further thread. */
export function help({ names, stamps, ...progress }: Work): void {
  compareFreeBatches(splitTexts(names), stamps, progress);
}

function compareFreeBatches(names: readonly string[], stamps: Float64Array, progress: Progress): void {
  for (let batch = 0; batch < progress.batches.length; batch++) {
    if (Atomics.compareExchange(progress.batches, batch, Batch.free, Batch.taken) === Batch.free)
      compareBatch(names, stamps, progress, batch);
  }
}

function compareBatch(names: readonly string[], stamps: Float64Array, progress: Progress, batch: number): void {
  const file = new File('', '', '');
  const end = Math.min(names.length, (batch + 1) * FILES_PER_BATCH);
  for (let index = batch * FILES_PER_BATCH; index < end; index++) {
    file.name = names[index] as string;
    if (!hasStamp(stamps, index, file.invalidate().stat())) progress.changed[index] = 1;
  }
  Atomics.store(progress.batches, batch, Batch.done);
}

/** Returns the function that ends the threads. */
function startThreads(names: readonly string[], stamps: Float64Array, progress: Progress): () => void {
  const cores = process.getBuiltinModule('node:os').availableParallelism();
  const count = Math.min(cores - 1, MOST_THREADS, Math.floor(names.length / FILES_PER_THREAD));
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  const threads: InstanceType<typeof Worker>[] = [];
  try {
    const workerData: Work = { ...progress, names: joinTexts(names), stamps: stamps.slice() };
    // Without `stdout` and `stderr`, Node would set up this process's own streams for them.
    const options = { workerData, execArgv: [], env: {}, stdout: true, stderr: true };
    while (threads.length < count)
      threads.push(new Worker(join(dirname(__filename), 'stat-thread.cjs'), options).on('error', () => {}));
  } catch {
    // The system allows no more threads, so the others have more to do.
  }
  return () => {
    for (const thread of threads) void thread.terminate();
  };
}
