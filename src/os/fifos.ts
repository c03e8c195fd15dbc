import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from './paths.ts';
import { IS_MACOS, IS_POSIX } from './platform.ts';
import { runUtility, systemPath } from './spawn.ts';

const BATCH = 16;

/**
 * Named pipes in a private temporary folder. Node's own pipes are sockets, which a resident shell cannot hand out
 * and on which a command cannot open /dev/stdout.
 */
export class Fifos {
  private readonly free: string[] = [];
  private folder: string | undefined;
  private made = 0;
  private unavailable = !IS_POSIX;

  constructor(private readonly onFolder: (folder: string) => void) {}

  /** The path of a pipe that nobody has open, or undefined where none can be made. */
  take(): string | undefined {
    while (this.free.length > 0 || this.makeMore()) {
      const path = this.free.pop() as string;
      // A pipe can be gone, if the system cleaned its temporary folder during a long watch.
      if (existsSync(path)) return path;
    }
    return undefined;
  }

  /**
   * As `take`, for a command's stdin. On macOS there is none: kqueue and poll do not report the last writer's close on
   * a named pipe, so a reader such as Node would wait for ever. A socket serves there, even as /dev/stdin.
   */
  takeForStdin(): string | undefined {
    return IS_MACOS ? undefined : this.take();
  }

  /** Returns a pipe for reuse. One that is not `clean`, because a process still has it open, is removed instead. */
  give(path: string, clean: boolean): void {
    if (clean) this.free.push(path);
    else rmSync(path, { force: true });
  }

  close(): void {
    this.unavailable = true;
    this.free.length = 0;
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }

  private makeMore(): boolean {
    if (this.unavailable) return false;
    try {
      if (!this.folder || !existsSync(this.folder)) {
        // The tmp package is not used, because every build that runs a command would wait for it to load.
        this.folder = mkdtempSync(resolve(tmpdir(), 'tsbuild-pipes-'));
        this.onFolder(this.folder);
      }
    } catch {
      return false;
    }
    const paths = Array.from({ length: BATCH }, () => `${this.folder}/${this.made++}`);
    const options = { cwd: '/', env: { PATH: systemPath() }, stdio: 'ignore' } as const;
    const { status, signal } = runUtility('mkfifo', ['-m', '600', ...paths], options);
    if (status === 0) this.free.push(...paths);
    else this.unavailable = signal === null;
    return status === 0;
  }
}
