import { messageOf } from '../base/system-errors.ts';
import type { EventBus } from '../events/event-bus.ts';
import type { BuildContext } from '../machine/machine.ts';
import type { Journal } from '../state/journal.ts';

/** What machines see of a build, and the cleanups that they leave with it. */
export class MachineContext implements BuildContext {
  private readonly cleanups: (() => void | Promise<void>)[] = [];

  constructor(
    readonly root: string,
    readonly crashLog: Journal | undefined,
  ) {}

  defer(cleanup: () => void | Promise<void>): void {
    this.cleanups.push(cleanup);
  }

  onCrash(run: readonly string[]): void {
    this.crashLog?.noteOutside({ run });
  }

  async close(events: EventBus): Promise<void> {
    for (let cleanup = this.cleanups.pop(); cleanup; cleanup = this.cleanups.pop()) {
      try {
        await cleanup();
      } catch (error) {
        events.warn(`a machine could not clear up: ${messageOf(error)}`);
      }
    }
  }
}
