import { clockTick } from '../fs/file.ts';
import { tryLstat, tryRealpath, tryStat } from '../fs/operations.ts';
import { resolve } from '../os/paths.ts';
import type { Access } from '../trace/strace-log.ts';

/** Node and esbuild consult the nearest package.json for every file that they load. */
const READS_MANIFESTS = /^(?:node|nodejs|esbuild|tsc|tsgo)$/;

/** What one step's commands did to files under the root. */
export class Footprint {
  /** Maps each real path to the paths by which it was opened. All paths are absolute. */
  readonly read = new Map<string, Set<string>>();
  readonly written = new Set<string>();
  readonly missed = new Set<string>();
  private readonly since = Date.now();

  constructor(private readonly root: string) {}

  /** Adds a command's accesses. Call it as soon as the command has ended, before its files can change. */
  add(accesses: Iterable<Access>): void {
    const written = new Set<string>();
    for (const { kind, path: spelt, real: logged, program } of accesses) {
      if (kind === 'look' || kind === 'list' || kind === 'alter') continue;
      const path = resolve(spelt);
      const real = logged ?? (kind === 'read' ? tryRealpath(path) : undefined) ?? path;
      if (!this.isInside(path) && !this.isInside(real)) continue;
      if (path.endsWith('/package.json') && kind !== 'write' && READS_MANIFESTS.test(program)) continue;
      if (kind === 'miss') this.missed.add(path);
      else if (kind === 'write' || (kind === 'update' && this.hasChanged(real))) written.add(real);
      else if (!written.has(real) && tryStat(real)?.isFile()) {
        this.read.set(real, (this.read.get(real) ?? new Set<string>()).add(path));
      }
    }
    // A file that no longer exists was a temporary file of the command.
    for (const path of written) if (this.isInside(path) && tryLstat(path)) this.written.add(path);
  }

  isInside(path: string): boolean {
    return path.startsWith(this.root === '/' ? '/' : `${this.root}/`);
  }

  private hasChanged(path: string): boolean {
    const changed = tryStat(path)?.ctimeMs;
    return changed === undefined || changed + clockTick(changed) >= this.since;
  }
}
