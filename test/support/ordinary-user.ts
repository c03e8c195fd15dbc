import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { BIN, REPOSITORY } from './paths.ts';

export const IS_ROOT = process.getuid?.() === 0;
/** `nobody`, whom a folder's mode binds as it does not bind root. */
export const ORDINARY_USER = { uid: 65534, gid: 65534 } as const;

/** What the command needs of the checkout. */
const RUNTIME = ['package.json', 'bin', 'dist', ...['esbuild', '@esbuild', '@lydell'].map((n) => `node_modules/${n}`)];

/** Calls `visit` for a path and then for all that is under it. It follows no link. */
function walk(path: string, visit: (path: string, stats: fs.Stats) => void): void {
  try {
    const stats = fs.lstatSync(path);
    visit(path, stats);
    if (stats.isDirectory()) for (const name of fs.readdirSync(path)) walk(join(path, name), visit);
  } catch (error) {
    // A running build may have removed it.
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
}

/** Gives the ordinary user whatever root owns in a temporary folder. */
export function handOver(folder: string): void {
  walk(folder, (path, { uid }) => uid === 0 && fs.lchownSync(path, ORDINARY_USER.uid, ORDINARY_USER.gid));
}

/** Undoes what a test did to the modes of folders, which would keep anyone but root from removing them. */
export function unlockFolders(folder: string): void {
  walk(folder, (path, stats) => stats.isDirectory() && (stats.mode & 0o700) !== 0o700 && fs.chmodSync(path, 0o700));
}

/** Node and the command where the ordinary user can run them: in place, or else as copies in a temporary folder. */
export class Installation {
  readonly node: string = process.execPath;
  readonly bin: string = BIN;
  private folder: string | undefined;

  constructor() {
    const works = (...args: string[]) => spawnSync(this.node, args, { ...ORDINARY_USER, cwd: '/' }).status === 0;
    if (works(BIN, '--version')) return;
    if (!works('--version')) this.node = this.copy(process.execPath, 'node/node');
    for (const name of RUNTIME.filter((each) => fs.existsSync(join(REPOSITORY, each)))) {
      this.copy(join(REPOSITORY, name), name);
    }
    this.bin = join(String(this.folder), relative(REPOSITORY, BIN));
    handOver(String(this.folder));
  }

  dispose(): void {
    if (this.folder) fs.rmSync(this.folder, { recursive: true, force: true });
  }

  private copy(from: string, name: string): string {
    this.folder ??= fs.mkdtempSync(join(tmpdir(), 'tsbuild-installation-'));
    fs.cpSync(from, join(this.folder, name), { recursive: true, dereference: true });
    return join(this.folder, name);
  }
}
