import { dirname, join, resolve } from '../os/paths.ts';
import { tryRead } from './operations.ts';

/** The bytes of an entry before its object's name, and of its flags after that. */
const [STAT_SIZE, FLAGS_SIZE] = [40, 2];
const HAS_MORE_FLAGS = 0x4000;

/**
 * The paths that a repository's index lists, from the top of its work tree. The format is in `gitformat-index(5)`.
 * It is read here, since starting git would cost every build more. An index that cannot be read lists nothing.
 */
export function trackedPaths(index: string): string[] {
  try {
    const data = tryRead(index);
    if (data?.toString('latin1', 0, 4) !== 'DIRC') return [];
    const common = resolve(dirname(index), String(tryRead(join(dirname(index), 'commondir')) ?? '').trim());
    const hashSize = /^\s*objectformat\s*=\s*sha256/im.test(String(tryRead(join(common, 'config')))) ? 32 : 20;
    const isCompressed = data.readUInt32BE(4) === 4;
    const paths: string[] = [];
    let previous = Buffer.alloc(0);
    for (let count = data.readUInt32BE(8), start = 12; count > 0; count--) {
      let at = start + STAT_SIZE + hashSize;
      at += data.readUInt16BE(at) & HAS_MORE_FLAGS ? 2 * FLAGS_SIZE : FLAGS_SIZE;
      if (isCompressed) {
        // A name is the one before it, less this many bytes, and then a new ending.
        let dropped = data.readUInt8(at) & 127;
        while (data.readUInt8(at++) & 128) dropped = ((dropped + 1) << 7) | (data.readUInt8(at) & 127);
        const end = data.indexOf(0, at);
        previous = Buffer.concat([previous.subarray(0, previous.length - dropped), data.subarray(at, end)]);
        paths.push(previous.toString());
        start = end + 1;
      } else {
        const end = data.indexOf(0, at);
        paths.push(data.toString('utf8', at, end));
        start += (end - start + 8) & ~7;
      }
    }
    return paths;
  } catch {
    return [];
  }
}

/** The files that one repository tracks. Paths are absolute. */
export class TrackedFiles {
  private readonly paths: readonly string[];

  /** `top` ends with a slash. */
  constructor(
    private readonly top: string,
    index: string,
  ) {
    this.paths = trackedPaths(index).sort();
  }

  has(path: string): boolean {
    const name = path.slice(this.top.length);
    return this.paths[this.firstFrom(name)] === name;
  }

  under(folder: string): string[] {
    const name = folder.slice(this.top.length);
    // '0' is the character after '/'.
    const names = name ? this.paths.slice(this.firstFrom(`${name}/`), this.firstFrom(`${name}0`)) : this.paths;
    return names.map((each) => this.top + each);
  }

  private firstFrom(name: string): number {
    let [low, high] = [0, this.paths.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.paths[middle] as string) < name) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
