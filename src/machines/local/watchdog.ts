import { quote } from '../../base/quote.ts';
import type { CrashLog } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';
import { startShell, systemPath } from '../../os/spawn.ts';
import { SYSTEM_SHELL } from '../../os/system-shell.ts';

/** The watchdog runs this when its stdin ends, which happens only if tsbuild dies. */
const CLEANUP_SCRIPT = `for target in $targets; do kill -s KILL -- "$target"; done
[ -z "$stamp" ] || true >"$stamp"
[ -z "$scratch" ] || rm -rf -- "$scratch"`;

/** A small shell that outlives a build which is killed outright. It kills the commands and notes the time. */
export class Watchdog {
  /** Undefined if it cannot start. The next build then does all the cleaning up. */
  private readonly shell = startShell(SYSTEM_SHELL, [], {
    env: { PATH: systemPath() },
    stdio: ['pipe', 'ignore', 'ignore'],
  });

  constructor(private readonly crashLog: CrashLog | undefined) {
    if (!this.shell) return;
    this.send(`stamp=${quote(crashLog?.crashTimeFile ?? '')}; trap ${quote(CLEANUP_SCRIPT)} EXIT`);
    crashLog?.noteWatchdog(this.shell.pid);
  }

  /** `targets` are as `kill` takes them, and replace those given before. */
  killOnDeath(targets: Iterable<number>): void {
    this.send(`targets='${[...targets].join(' ')}'`);
  }

  removeOnDeath(folder: string): void {
    this.send(`scratch=${quote(folder)}`);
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
