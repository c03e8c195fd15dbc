import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';

const SCRATCH = fs.existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

/** A scratch project's files, by their names from its root. */
export class Disk {
  private readonly home = fs.realpathSync(fs.mkdtempSync(`${SCRATCH}/tsbuild-safety-`));
  readonly root = `${this.home}/root`;
  readonly cache = `${this.home}/cache`;

  path(name: string): string {
    return `${this.root}/${name}`;
  }

  stat(name: string): fs.Stats | undefined {
    return fs.statSync(this.path(name), { throwIfNoEntry: false });
  }

  has(name: string): boolean {
    return fs.existsSync(this.path(name));
  }

  read(name: string): string {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  tryRead(name: string): string | undefined {
    return this.has(name) ? this.read(name) : undefined;
  }

  /** The files under a folder, sorted. */
  list(folder: string): string[] {
    if (!this.has(folder)) return [];
    return fs
      .readdirSync(this.path(folder), { withFileTypes: true })
      .flatMap((entry) => (entry.isDirectory() ? this.list(`${folder}/${entry.name}`) : `${folder}/${entry.name}`))
      .sort();
  }

  write(name: string, text: string, options?: fs.WriteFileOptions): void {
    if (!this.has(dirname(name))) fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), text, options);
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
