import micromatch from 'micromatch';
import tmp from 'tmp';
import { ScriptError } from '../base/errors.ts';
import { runBuild } from '../engine/run-once.ts';
import type { Project, Result, Settings } from '../engine/settings.ts';
import type { EventBus } from '../events/event-bus.ts';
import { FOLDER } from '../fs/file.ts';
import { removeTree } from '../fs/operations.ts';
import { NO_HISTORY } from '../graph/link.ts';
import type { FileNode } from '../graph/model.ts';
import { select } from '../graph/select.ts';
import { isBookkeeping } from '../plan/discover.ts';
import { RecordStore } from '../state/record-store.ts';
import { findStrace } from '../trace/strace.ts';
import { traced as underStrace } from '../trace/tracer.ts';
import { Footprint } from './footprint.ts';
import { type Finding, judge, type Traced } from './judge.ts';

const INSTALLED = new Set(['node_modules', '.venv']);

/** What an audit came to. */
export interface AuditReport {
  readonly result: Result;
  readonly findings: readonly Finding[];
  /** How many command steps were traced, and how many steps ran that cannot be. */
  readonly traced: number;
  readonly untraced: number;
}

/** Reruns the targets' steps under strace, and finds what the script does not declare. `ignore` holds globs. */
export async function runAudit(
  project: Project,
  settings: Settings,
  events: EventBus,
  ignore: readonly string[],
): Promise<AuditReport> {
  let { graph } = project;
  const strace = findStrace();
  if ('problem' in strace)
    throw new ScriptError(`--audit needs strace, which ${strace.problem}`, { hints: [...strace.hints] });
  const runs = new Map<number, Footprint>();
  const folder = tmp.dirSync({ prefix: 'tsbuild-audit' }).name;
  let result: Result;
  try {
    let logs = 0;
    const intercept: Settings['intercept'] = (_task, step, machine) => {
      if (step.machine || step.spec.service) return machine;
      const footprint = new Footprint(graph.root);
      runs.set(step.id, footprint);
      return underStrace(machine, footprint, strace.path, () => `${folder}/${logs++}`);
    };
    const all = { force: true, keepGoing: true, cache: undefined, intercept };
    result = await runBuild(project, { ...settings, ...all }, events);
  } finally {
    removeTree(folder);
  }

  // Maps may have replaced the graph since a step ran. Its id stays the same.
  graph = result.graph ?? graph;
  const inOrder = graph.tasks.flatMap((task) =>
    task.steps.flatMap((step): Traced[] => {
      const footprint = runs.get(step.id);
      return footprint ? [{ task, step, footprint }] : [];
    }),
  );
  // A build also orders steps by what they read last time, which a fresh checkout does not know.
  const history = { ...NO_HISTORY, wasFolder: (output: FileNode) => output.stat().size === FOLDER };
  const selection = select(graph, result.selection?.goals ?? [], history);
  const records = new RecordStore(graph.root);
  records.load(() => {});
  const patterns = ignore.flatMap((pattern) => [pattern, `${pattern.replace(/\/$/, '')}/**`]);
  const isIgnored = (name: string): boolean =>
    name.split('/').some((part) => INSTALLED.has(part) || isBookkeeping(part)) ||
    micromatch.isMatch(name, patterns, { dot: true });
  const findings = inOrder.flatMap((run) => judge(graph, selection, run, records.get(run.task.id), isIgnored));
  const traced = inOrder.filter(({ step }) => step.calls.length > 0).length;
  return { result, findings, traced, untraced: Math.max(0, result.totals.ran + result.totals.failed - traced) };
}
