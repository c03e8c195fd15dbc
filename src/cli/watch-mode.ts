import type { EventBus } from '../events/event-bus.ts';
import type { ScriptPlace } from '../loader/find.ts';
import type { Settings } from '../scheduler/settings.ts';
import { loadProject } from './project.ts';
import type { Request } from './request.ts';
import type { Session } from './session.ts';
import { settleCacheWord } from './settings.ts';

const DEFAULT_POLL_MS = 250;

/** Runs `--watch` until it is stopped, and returns the exit status. */
export async function runWatch(
  request: Request,
  session: Session,
  place: ScriptPlace,
  given: Settings,
  events: EventBus,
): Promise<number> {
  const { lifetime } = session;
  const poll = request.has('poll') ? (request.count('poll') ?? DEFAULT_POLL_MS) : undefined;
  try {
    const word = request.afterCache;
    const project =
      word === undefined
        ? undefined
        : await loadProject(place, lifetime, true).catch((error) => {
            // A broken script is waited for, unless only it could say what the word means.
            if (!/^[./]/.test(word)) throw error;
          });
    const settings = project ? settleCacheWord(given, word, project.graph) : given;
    const { watch } = await import('../watch/watch.ts');
    lifetime.catchSignals();
    lifetime.onStray = (error) => session.report(error);
    await watch(place, settings, events, { poll }).done;
    return 0;
  } catch (error) {
    return session.report(error);
  }
}
