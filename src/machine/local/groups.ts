import type { Socket } from 'node:net';
import { execa } from 'execa';
import type { Trail } from '../machine.ts';
import { quote } from '../shell-words.ts';
import { endFamily, send } from './processes.ts';
import { SYSTEM_SHELL, systemPath } from './system-shell.ts';

const SWEEP_MS = 2000;

/** The lifeline's stdin ends only when tsbuild dies, and then this runs. */
const LAST_RITES = `for target in $targets; do kill -s KILL -- "$target"; done
[ -z "$stamp" ] || true >"$stamp"
[ -z "$scratch" ] || rm -rf -- "$scratch"`;

/** The process groups of one build. None outlives it, even if tsbuild is killed outright. */
export class Groups {
  /** As `kill` takes them: a group is its leader's id, negated. */
  private readonly targets = new Set<number>();
  /** Groups whose leader has ended and left something running in the background. */
  private readonly lingering = new Set<number>();
  private lifeline: ReturnType<typeof startLifeline> | undefined;
  private sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly trail: Trail | undefined) {}

  /** `target` is a process id, or the negated id of a group's leader. */
  add(target: number): void {
    this.targets.add(target);
    this.announce();
    if (target < 0) this.trail?.noteGroup(-target);
  }

  /** For when the process, or the group's leader, has ended. */
  release(target: number): void {
    if (target < 0 && send(target, 0)) {
      this.lingering.add(target);
      // Once a group is empty its id may go to a stranger, so it has to be forgotten soon.
      this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
      return;
    }
    this.lingering.delete(target);
    this.targets.delete(target);
    this.announce();
  }

  removeOnDeath(folder: string): void {
    this.tell(`scratch=${quote(folder)}`);
  }

  async endAll(): Promise<void> {
    this.sweep();
    clearInterval(this.sweeper);
    const { targets } = this;
    if (targets.size > 0) await endFamily((info) => targets.has(-info.group) || targets.has(info.pid), undefined);
  }

  async dismissLifeline(): Promise<void> {
    this.lifeline?.ref();
    this.lifeline?.kill('SIGKILL');
    await this.lifeline;
  }

  private sweep(): void {
    for (const target of this.lingering) this.release(target);
    if (this.lingering.size > 0) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }

  private announce(): void {
    this.tell(`targets='${[...this.targets].join(' ')}'`);
  }

  private tell(line: string): void {
    if (process.platform === 'win32') return;
    this.lifeline ??= startLifeline(this.trail?.deathStamp ?? '');
    if (this.lifeline.stdin?.writable) this.lifeline.stdin.write(`${line}\n`);
  }
}

function startLifeline(deathStamp: string) {
  const lifeline = execa(SYSTEM_SHELL, [], {
    cwd: '/',
    env: { PATH: systemPath() },
    extendEnv: false,
    detached: true,
    reject: false,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  if (lifeline.pid === undefined) return lifeline;
  lifeline.unref();
  (lifeline.stdin as Socket).unref().write(`stamp=${quote(deathStamp)}; trap ${quote(LAST_RITES)} EXIT\n`);
  return lifeline;
}
