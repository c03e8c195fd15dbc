import { quote } from '../../base/quote.ts';
import type { CrashLog } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';
import { IS_POSIX } from '../../os/platform.ts';
import { takeShell } from '../../os/spare-shells.ts';
import { systemPath } from '../../os/spawn.ts';
import { SYSTEM_SHELL } from '../../os/system-shell.ts';
import { type Orders, startWindowsWatchdog } from '../../os/windows/watchdog.ts';

/** The watchdog runs this when its stdin ends, which happens only if tsbuild dies. */
const CLEANUP_SCRIPT = `for target in $targets; do kill -s KILL -- "$target"; done
[ -z "$stamp" ] || true >"$stamp"
[ -z "$scratch" ] || rm -rf -- "$scratch"`;

/** A small process that outlives a build which is killed outright. It kills the commands and notes the time. */
export class Watchdog {
  /** Undefined if it cannot start. The next build then does all the cleaning up. */
  private readonly shell = IS_POSIX
    ? takeShell(SYSTEM_SHELL, [], { env: { PATH: systemPath() }, stdio: ['pipe', 'ignore', 'ignore'] })
    : startWindowsWatchdog();

  constructor(private readonly crashLog: CrashLog | undefined) {
    if (!this.shell) return;
    if (IS_POSIX) this.send(`stamp=${quote(crashLog?.crashTimeFile ?? '')}; trap ${quote(CLEANUP_SCRIPT)} EXIT`);
    crashLog?.noteWatchdog(this.shell.pid);
  }

  /** `targets` are as `kill` takes them, each with a time before its start. They replace those given before. */
  killOnDeath(targets: ReadonlyMap<number, number>): void {
    if (IS_POSIX) this.send(`targets='${[...targets.keys()].join(' ')}'`);
    else this.send(JSON.stringify({ commands: [...targets], stamp: this.crashLog?.crashTimeFile } satisfies Orders));
  }

  removeOnDeath(folder: string): void {
    if (IS_POSIX) this.send(`scratch=${quote(folder)}`);
    this.crashLog?.noteScratch(folder);
  }

  async stop(): Promise<void> {
    const { shell } = this;
    if (!shell?.kill('SIGKILL')) return;
    shell.ref();
    await new Promise((resolve) => shell.once('exit', resolve));
  }

  private send(line: string): void {
    if (this.shell?.stdin.writable) this.shell.stdin.write(`${line}\n`);
  }
}

/** The build's watchdog, which starts when it is first asked for. */
export const watchdogOf = perBuild((build) => {
  const watchdog = new Watchdog(build.crashLog);
  build.defer(() => watchdog.stop());
  return watchdog;
});
