import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { CrashLog } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';
import { quote } from '../../machine/shell-words.ts';
import { SYSTEM_SHELL, systemPath } from '../../os/system-shell.ts';

/** The lifeline's stdin ends only when tsbuild dies, and then this runs. */
const CLEANUP_SCRIPT = `for target in $targets; do kill -s KILL -- "$target"; done
[ -z "$stamp" ] || true >"$stamp"
[ -z "$scratch" ] || rm -rf -- "$scratch"`;

/** A small shell that outlives a build which is killed outright. It kills the commands and notes the time. */
export class Watchdog {
  private readonly shell: ChildProcess | undefined;

  constructor(private readonly trail: CrashLog | undefined) {
    this.shell = startShell();
    if (this.shell?.pid === undefined) return;
    this.tell(`stamp=${quote(trail?.crashTimeFile ?? '')}; trap ${quote(CLEANUP_SCRIPT)} EXIT`);
    trail?.noteWatchdog(this.shell.pid);
  }

  /** `targets` are as `kill` takes them, and replace those given before. */
  killOnDeath(targets: Iterable<number>): void {
    this.tell(`targets='${[...targets].join(' ')}'`);
  }

  removeOnDeath(folder: string): void {
    this.tell(`scratch=${quote(folder)}`);
    this.trail?.noteScratch(folder);
  }

  async dismiss(): Promise<void> {
    const { shell } = this;
    if (!shell?.kill('SIGKILL')) return;
    shell.ref();
    await new Promise((resolve) => shell.once('exit', resolve));
  }

  private tell(line: string): void {
    if (this.shell?.stdin?.writable) this.shell.stdin.write(`${line}\n`);
  }
}

/** Not with execa: a build of function steps alone has a lifeline too, and should not pay for loading that. */
function startShell(): ChildProcess | undefined {
  if (process.platform === 'win32') return undefined;
  const shell = process.getBuiltinModule('node:child_process').spawn(SYSTEM_SHELL, [], {
    cwd: '/',
    env: { PATH: systemPath() },
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  // A build can do without: the next one then does all the clearing up.
  shell.on('error', () => {}).unref();
  if (shell.pid === undefined) return undefined;
  (shell.stdin as Socket).on('error', () => {}).unref();
  return shell;
}

/** The build's lifeline, which starts when it is first asked for. */
export const watchdogOf = perBuild((build) => {
  const lifeline = new Watchdog(build.crashLog);
  build.defer(() => lifeline.dismiss());
  return lifeline;
});
