import type { StepInfo } from '../events/events.ts';
import type { Graph } from '../graph/graph.ts';
import type { Step, Task } from '../graph/model.ts';
import { chainName, stepInfo } from '../graph/names.ts';
import type { Selection } from '../graph/selection.ts';
import { relative, resolve } from '../os/paths.ts';
import { isTraced } from '../plan/discover.ts';
import { Outcome, type TaskRecord } from '../state/record.ts';
import { declaredInputs, PathSet } from './declared.ts';
import type { Footprint } from './footprint.ts';

/** One thing that the script forgot. */
export interface Finding {
  /** An undeclared input, an undeclared output, or a generated file that was read with no dependency on its maker. */
  readonly kind: 'read' | 'write' | 'order';
  readonly step: StepInfo;
  /** The chain's place in the script, as `file:line`. */
  readonly location: string | undefined;
  /** Relative to the root. */
  readonly file: string;
  /** The chain that declares the file as its output, if one does. */
  readonly maker: string | undefined;
  /** What to change in the script. */
  readonly fix: string;
}

/** One traced run of a step. */
export interface Traced {
  readonly task: Task;
  readonly step: Step;
  readonly footprint: Footprint;
}

/** Holds what a step did against what the script declares. The selection must go by the script alone. */
export function judge(
  graph: Graph,
  selection: Selection,
  { task, step, footprint }: Traced,
  record: TaskRecord | undefined,
  isIgnored: (name: string) => boolean,
): Finding[] {
  const { root, files, outputs } = graph;
  const declared = new PathSet(declaredInputs(graph, task));
  const named = new PathSet(task.outputs.map((file) => file.path));
  const recordedState = record?.outputs().filter(({ role }) => role === 'state');
  const state = new Set(recordedState?.map(({ name }) => files.get(name)));
  const isOwn = (path: string): boolean => {
    const file = files.get(path);
    return named.covers(path) || outputs.ownerOf(file) === task || state.has(file) || outputs.isState(file);
  };
  const discovered = new PathSet(record?.discoveredNames().map((name) => resolve(root, name)) ?? []);
  // A step that failed leaves no depfile to say what it would have tracked.
  const unknown = record?.outcome !== Outcome.passed && (step.depfiles.some(Boolean) || step.calls.length === 0);
  const producerOf = (path: string): Task | undefined => {
    const file = files.get(path);
    return file.producer ?? outputs.ownerOf(file);
  };

  const findings: Finding[] = [];
  const found = (kind: Finding['kind'], path: string, fix: (literal: string) => string): void => {
    const maker = producerOf(path);
    findings.push({
      kind,
      step: stepInfo(graph, task, step),
      location: graph.locate(task.chain),
      file: relative(root, path),
      maker: maker && chainName(graph, maker.chain),
      fix: fix(literal(relative(resolve(root, step.dir), path))),
    });
  };
  const addNeeds = (path: string): string => `add to the step's options: needs: [${path}]`;
  const isEarly = (path: string): boolean => {
    const maker = producerOf(path);
    return maker !== undefined && maker !== task && !selection.allDepsOf(task).has(maker);
  };

  // With `discover`, a step needs no declaration of what it reads.
  const discovers = isTraced(step);
  for (const [real, spellings] of discovers ? [] : footprint.read) {
    const paths = [real, ...spellings];
    const path = paths.find((each) => footprint.isInside(each)) ?? real;
    if (footprint.written.has(real) || paths.some((each) => declared.covers(each) || isOwn(each))) continue;
    if (isEarly(path)) found('order', path, addNeeds);
    else if (unknown || isIgnored(relative(root, path)) || paths.some((each) => discovered.covers(each))) continue;
    else found('read', path, addNeeds);
  }
  for (const path of discovers ? [] : footprint.missed) {
    // Tools probe for many files in a folder, so only a declared output counts as missed.
    const awaited = files.get(path).producer && !footprint.read.has(path) && !declared.covers(path);
    if (awaited && isEarly(path)) found('order', path, addNeeds);
  }
  for (const path of footprint.written) {
    if (isOwn(path) || isIgnored(relative(root, path))) continue;
    if (files.get(path).producer) found('write', path, () => 'another step declares it: write to a different path');
    else if (files.get(path).named)
      found('write', path, () => 'the script names it as a source: write to a different path');
    else found('write', path, (text) => `add to the step's options: makes: [${text}]`);
  }
  return findings.sort((a, b) => (a.file < b.file ? -1 : 1));
}

/** A path as a TypeScript string. */
function literal(path: string): string {
  const json = JSON.stringify(path);
  return /['\\]/.test(json) ? json : `'${path}'`;
}
