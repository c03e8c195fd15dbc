import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Trail } from '../machine.ts';
import { perBuild } from '../per-build.ts';
import { quote } from '../shell-words.ts';
import { SYSTEM_SHELL, systemPath } from './system-shell.ts';

/** The lifeline's stdin ends only when tsbuild dies, and then this runs. */
const LAST_RITES = `for target in $targets; do kill -s KILL -- "$target"; done
[ -z "$stamp" ] || true >"$stamp"
[ -z "$scratch" ] || rm -rf -- "$scratch"`;

/** A small shell that outlives a build which is killed outright. It kills the commands and notes the time. */
export class Lifeline {
  private readonly shell: ChildProcess | undefined;

  constructor(private readonly trail: Trail | undefined) {
    this.shell = startShell();
    if (this.shell?.pid === undefined) return;
    this.tell(`stamp=${quote(trail?.deathStamp ?? '')}; trap ${quote(LAST_RITES)} EXIT`);
    trail?.noteLifeline(this.shell.pid);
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
export const lifelineOf = perBuild((build) => {
  const lifeline = new Lifeline(build.trail);
  build.defer(() => lifeline.dismiss());
  return lifeline;
});
