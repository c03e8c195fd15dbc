import { realpathSync } from 'node:fs';
import { errorCode } from '../../base/system-errors.ts';
import { withSlashes } from '../paths.ts';

const PAUSES = [1, 2, 5, 10, 20, 50, 100, 200, 400, 400, 400, 400];

/**
 * Renames or removes a file, and tries again for two seconds while Windows refuses. It does so whenever another
 * program has the file open, as a virus scanner or an indexer has just after it was written.
 */
export function retryWhileOpen(action: () => void): void {
  for (let attempt = 0; ; attempt++) {
    try {
      action();
      return;
    } catch (error) {
      if (!['EPERM', 'EBUSY', 'EACCES'].includes(errorCode(error) ?? '')) throw error;
      if (attempt === PAUSES.length) throw Object.assign(error as Error, { code: 'EINUSE' });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSES[attempt]);
    }
  }
}

/** Windows' own answer gives names their true case, but fails on a RAM disk and turns a mapped drive into its share. */
export function windowsRealpath(path: string): string {
  try {
    const real = withSlashes(realpathSync.native(path));
    if (!real.startsWith('//')) return real;
  } catch (error) {
    if (errorCode(error) === 'ENOENT') throw error;
  }
  return withSlashes(realpathSync(path));
}
