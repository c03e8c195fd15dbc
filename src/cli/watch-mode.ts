import { ScriptError } from '../base/errors.ts';
import type { Settings } from '../engine/settings.ts';
import type { ScriptPlace } from '../loader/find.ts';
import { Script } from '../loader/load.ts';
import { watch } from '../watch/watch.ts';
import { Keys } from './keys.ts';
import { MODULES } from './modules.ts';
import { loadProject } from './project.ts';
import { chooseReporters } from './reporters.ts';
import type { Request } from './request.ts';
import type { Session } from './session.ts';
import { configured, overridesOf, resolveCacheWord } from './settings.ts';

const DEFAULT_POLL_MS = 250;
/** How long the script has to execute a late chain before it is reported. A watcher has no end to wait for. */
const LATE_CHAIN_GRACE_MS = 500;

/** Runs `--watch` until it is stopped. */
export async function runWatch(request: Request, session: Session, place: ScriptPlace, given: Settings): Promise<0> {
  const { shutdown } = session;
  Script.onLate = (late) => {
    setTimeout(() => {
      const error = late.take();
      if (error) session.report(error);
    }, LATE_CHAIN_GRACE_MS).unref();
  };
  const poll = pollInterval(request);
  const keys = Keys.ifTerminal(shutdown);
  const reporters = await chooseReporters(request, session, given.cwd, keys !== undefined);
  const settings = await withCacheWord(given, request.afterCache, place, session);
  // No handler can run while a script loops for ever, so meanwhile Ctrl-C is left to the system.
  const onEvaluating = (evaluating: boolean): void => {
    if (!evaluating) shutdown.catchSignals();
    keys?.suspend(evaluating);
    if (evaluating) shutdown.releaseSignals();
  };
  const events = session.listen([...(keys ? [keys] : []), ...reporters]);
  shutdown.onUncaught = (error) => session.report(error);
  shutdown.catchSignals();
  keys?.start(() => watcher.rebuild());
  const watcher = watch(place, settings, events, {
    modules: MODULES,
    poll,
    onEvaluating,
    hasKeys: keys !== undefined,
    overrides: overridesOf(request),
    configure: (configuration) => configured(request, settings, configuration),
  });
  await watcher.done;
  return 0;
}

/** Undefined for no polling. Containers often set chokidar's two variables for every watcher in them. */
function pollInterval(request: Request): number | undefined {
  const { CHOKIDAR_USEPOLLING: polling = '', CHOKIDAR_INTERVAL: interval = '' } = process.env;
  if (!request.has('poll') && /^(|0|false)$/i.test(polling)) return undefined;
  const given = request.count('poll');
  if (given !== undefined || interval === '') return given ?? DEFAULT_POLL_MS;
  if (/^[1-9]\d{0,8}$/.test(interval)) return Number(interval);
  throw new ScriptError(`CHOKIDAR_INTERVAL must be a whole number of milliseconds above 0, and is "${interval}"`, {
    hints: ['correct or unset it, or give --poll=MS'],
  });
}

/** Resolves the word after `--cache`. If that word is plainly a path, a broken script is left for the watcher to report. */
async function withCacheWord(given: Settings, word: string | undefined, place: ScriptPlace, session: Session) {
  if (word === undefined) return given;
  const project = await loadProject(place, session, {}, true).catch((error) => {
    if (!/^[./]/.test(word)) throw error;
  });
  return project ? resolveCacheWord(given, word, project.graph) : given;
}
