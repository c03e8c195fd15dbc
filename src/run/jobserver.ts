import { splitMakeflags, withoutJobs } from '../base/makeflags.ts';
import type { Machine } from '../machine/machine.ts';
import { perBuild } from '../machine/per-build.ts';
import { findProgram } from '../machines/local/program.ts';
import { watchdogOf } from '../machines/local/watchdog.ts';
import { Fifos } from '../os/fifos.ts';
import { SYSTEM_SHELL } from '../os/system-shell.ts';
import { openTokenPipe, type TokenPipe } from '../os/token-pipe.ts';
import type { Slot, Slots } from '../schedule/slots.ts';
import type { CommandHost } from './host.ts';

const POLL_MS = 10;
const TOKEN = '+'.charCodeAt(0);

/** Descriptors and not `fifo:`, which make before 4.4 and gcc before 13 do not know. */
const OPEN_AND_RUN = 'exec 8<>"$0" 9<>"$0" && exec "$@"';
const AUTH = '--jobserver-fds=8,9 --jobserver-auth=8,9';

const fifosOf = perBuild((build) => {
  const fifos = new Fifos((folder) => watchdogOf(build).removeOnDeath(folder));
  build.defer(() => fifos.close());
  return fifos;
});

/**
 * Lends free job slots to one step's commands as make's tokens. The step has a pipe of its own, so whatever its commands
 * took is known, and comes back when it ends even if they were killed.
 */
export class Jobserver {
  private readonly lent: Slot[] = [];
  private readonly pipe: TokenPipe;
  private readonly timer = setInterval(() => this.balance(), POLL_MS);

  /** Undefined where there are no named pipes. The commands then run as without the option. */
  static open({ build, slots }: CommandHost): Jobserver | undefined {
    const fifos = fifosOf(build);
    const path = fifos.take();
    return path === undefined ? undefined : new Jobserver(slots, fifos, path);
  }

  private constructor(
    private readonly slots: Slots,
    private readonly fifos: Fifos,
    private readonly path: string,
  ) {
    this.pipe = openTokenPipe(path);
  }

  around(inner: Machine): Machine {
    return {
      name: inner.name,
      run: async (command) => {
        // cargo would prefer this variable, which names another jobserver.
        const { CARGO_MAKEFLAGS, ...env } = command.env;
        const args = ['-c', OPEN_AND_RUN, this.path, findProgram(command), ...command.args];
        const flags = { MAKEFLAGS: withJobserver(env.MAKEFLAGS, this.slots.size) };
        return inner.run({
          ...command,
          program: SYSTEM_SHELL,
          resolved: SYSTEM_SHELL,
          args,
          env: { ...env, ...flags },
        });
      },
    };
  }

  close(): void {
    clearInterval(this.timer);
    this.pipe.close();
    this.fifos.give(this.path, false);
    for (const slot of this.lent.splice(0)) this.slots.release(slot);
    this.slots.dispatch();
  }

  /** Takes back the tokens that lie unused, so that waiting steps come first, and then offers one. */
  private balance(): void {
    while (this.pipe.take() !== undefined) {
      const slot = this.lent.pop();
      if (slot) this.slots.release(slot);
    }
    const slot = this.slots.lend();
    if (!slot) return;
    this.lent.push(slot);
    this.pipe.give(TOKEN);
  }
}

/** Replaces the options about jobs. */
function withJobserver(makeflags: string | undefined, jobs: number | undefined): string {
  const [options, variables] = splitMakeflags(makeflags);
  return `${withoutJobs(options)} -j${jobs ?? ''} ${AUTH}${variables}`;
}
