/** Which steps the `discover` option applies to, and what becomes of those that cannot be traced. */

import { STATE_FOLDER } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Step, Task } from '../graph/model.ts';
import { basename } from '../os/paths.ts';
import type { TaskRecord } from '../state/record.ts';
import { findStrace } from '../trace/strace.ts';
import { isToolState } from './inputs.ts';

/** The line that is added to a record's command if the tracer failed. No command equals it, so the task runs again. */
export const TRACE_FAILED = 'traceFailed true\n';

/** Whether the step is traced if strace works. A service is never up to date, so it has no use for that. */
export const isTraceable = (step: Step): boolean =>
  step.discover !== false && !step.spec.service && step.calls.length > 0 && !step.machine;

/** Whether the step's commands run under the tracer. The first such question starts strace, to try it. */
export const isTraced = (step: Step): boolean => isTraceable(step) && !obstacleTo(step);

/** Whether a step of the recorded run was traced. */
export const wasTraced = (record: TaskRecord): boolean => record.command.includes('\ndiscover true\n');

/** Why one of the task's steps with `discover: true` cannot be traced, if that is so. */
export function whyUntraced({ steps }: Task, traces = isTraced): string | undefined {
  for (const step of steps) if (step.discover === true && !step.spec.service && !traces(step)) return obstacleTo(step);
  return undefined;
}

function obstacleTo(step: Step): string | undefined {
  if (step.calls.length === 0) return 'it is a function';
  if (step.machine) return `it runs on the machine ${step.machine.name}`;
  const strace = findStrace();
  return 'problem' in strace ? `strace ${strace.problem}` : undefined;
}

/** tsbuild's own folder, version control, and the caches that tools fill as they run. */
const BOOKKEEPING = new Set([
  STATE_FOLDER,
  ...'.git .hg .svn .cache .ccache __pycache__ .mypy_cache .pytest_cache .ruff_cache'.split(' '),
  ...'.gradle .parcel-cache .eslintcache .stylelintcache'.split(' '),
]);
/** What says which commit is checked out, what it is called, and which files git tracks. */
const GIT_REFERENCE = /(?:^|\/)\.git\/(?:HEAD$|index$|packed-refs$|refs\/(?:heads|tags)(?:\/|$))/;

/** Whether a folder or file of this name changes with a tool's runs, and not with the sources. */
export const isBookkeeping = (name: string): boolean => BOOKKEEPING.has(name) || name.endsWith('.tsbuildinfo');

/** Whether the file is no input, although a traced command looked at it. */
export function isNeverInput(graph: Graph, file: FileNode): boolean {
  if (graph.outputs.producerOf(file) || GIT_REFERENCE.test(file.name)) return false;
  // A link may lead to sources that lie in a cache outside the root.
  const parts = file.name.startsWith('/') ? [basename(file.name)] : file.name.split('/');
  return parts.some(isBookkeeping) || isToolState(graph, file);
}
