import { clock } from '../base/clock.ts';
import type { Reason } from '../events/events.ts';
import type { Task } from '../graph/model.ts';
import { stepInfo } from '../graph/names.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import type { CacheContext } from './context.ts';
import type { Match } from './find.ts';
import type { Hit } from './lazy-cache.ts';
import { writeOutputs } from './placement.ts';

/** A match, as a job takes it. `onFailure` is told if it could not be restored after all. */
export function hitOf(
  parts: CacheContext,
  task: Task,
  reading: InputSnapshot,
  match: Match,
  onFailure: () => void,
): Hit {
  const { scope, prints, local } = parts;
  const { graph, journal, events } = scope;
  const { variant, placed, printed } = match;
  let startedAt = 0;
  return {
    reading,
    paths: new Set(variant.outputs.map((output) => output.path)),
    duration: variant.duration,

    async restore(strangers, cancelled) {
      startedAt = clock();
      const source = { pathOf: local.pathOf.bind(local), freshPath: () => journal.freshPath(), cancelled, strangers };
      // Asked again, since clearing the way may have removed some. If the disk is at fault, the command will say so.
      const done =
        (await prints.hold(variant.beside, false)) && (await writeOutputs(placed, source).catch(() => false));
      if (done)
        for (const [name, seen] of variant.reads) reading.discover(name, graph.root, seen.startsWith('missing'));
      else if (!cancelled()) onFailure();
      return done;
    },

    announce(reason: Reason, before: readonly number[]) {
      const duration = (clock() - startedAt) / task.steps.length;
      events.whenFree(() => {
        for (const [index, each] of task.steps.entries()) {
          const step = stepInfo(graph, task, each);
          const after = index === 0 ? before : [step.id - 1];
          events.emit({ type: 'step-start', step, reason, command: undefined, lane: undefined, terminal: false });
          events.emit({ type: 'step-end', step, status: 'restored', duration, after });
          for (const [stream, data] of printed[index] ?? [])
            events.emit({ type: 'output', step, stream, data, live: false });
        }
      });
    },
  };
}
