import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';

const SCRATCH = fs.existsSync('/dev/shm') ? '/dev/shm' : tmpdir();
const HEAD = Buffer.alloc(4096);

/** A running tsbuild may move any file at any time. */
function attempt<Value>(look: () => Value): Value | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** A scratch project's files, by their names from its root. */
export class Disk {
  private readonly home = fs.realpathSync(fs.mkdtempSync(`${SCRATCH}/tsbuild-safety-`));
  readonly root = `${this.home}/root`;
  readonly cache = `${this.home}/cache`;
  readonly tmp = fs.mkdtempSync(`${this.home}/tmp-`);

  path(name: string): string {
    return `${this.root}/${name}`;
  }

  stat(name: string): fs.Stats | undefined {
    return fs.statSync(this.path(name), { throwIfNoEntry: false });
  }

  has(name: string): boolean {
    return fs.existsSync(this.path(name));
  }

  /** A large file's text is followed by zeros, which this leaves out. */
  read(name: string): string {
    const file = fs.openSync(this.path(name), 'r');
    try {
      return HEAD.toString('utf8', 0, fs.readSync(file, HEAD)).split('\0', 1)[0] as string;
    } finally {
      fs.closeSync(file);
    }
  }

  tryRead(name: string): string | undefined {
    return attempt(() => this.read(name));
  }

  /** The files under a folder, sorted. */
  list(folder: string): string[] {
    const entries = attempt(() => fs.readdirSync(this.path(folder), { withFileTypes: true })) ?? [];
    return entries
      .flatMap((entry) => (entry.isDirectory() ? this.list(`${folder}/${entry.name}`) : `${folder}/${entry.name}`))
      .sort();
  }

  write(name: string, text: string, options?: fs.WriteFileOptions, size?: number): void {
    if (!this.has(dirname(name))) fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), text, options);
    if (size !== undefined) fs.truncateSync(this.path(name), size);
  }

  link(name: string, target: string): void {
    fs.symlinkSync(target, this.path(name));
  }

  move(name: string, to: string): void {
    fs.renameSync(this.path(name), this.path(to));
  }

  setTime(name: string, seconds: number): void {
    fs.utimesSync(this.path(name), seconds, seconds);
  }

  remove(name: string): void {
    fs.rmSync(this.path(name), { recursive: true, force: true });
  }

  dispose(): void {
    fs.rmSync(this.home, { recursive: true });
  }
}
