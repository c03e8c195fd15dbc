/**
 * A task's command as its record keeps it: a line for each fact, as `<tag> <JSON>`. It is text and not
 * a hash, so that `--explain` can say what differs. Values that may be secret or large are digests.
 */

import { isObject } from '../base/check.ts';
import { digestText } from '../fs/digest.ts';
import { withoutRoot } from '../fs/file-table.ts';
import { Listing } from '../fs/listing.ts';
import { argumentsOf, fileRefsOf, pathFrom } from '../graph/arguments.ts';
import { feedsOf } from '../graph/calls.ts';
import type { Environment } from '../graph/environment.ts';
import type { Graph } from '../graph/graph.ts';
import {
  Absolute,
  type Call,
  type FileRef,
  nodeOf,
  type StatePlace,
  type Step,
  type Task,
  TempFile,
} from '../graph/model.ts';
import type { Machine } from '../machine/machine.ts';
import { variableKey } from '../os/variables.ts';
import type { Feed } from '../script/options.ts';
import { describeVariables } from './depfile-variables.ts';
import { isTraced } from './discover.ts';

/** What a command's description needs to know beyond the graph. */
export interface DescribeContext {
  readonly graph: Graph;
  /** The digest of each file that a function step's closure can reach. */
  code(): Record<string, string>;
  /** The digest of each file and variable that the script read, which such a closure may hold. */
  reads(task: Task): Record<string, string>;
  /** The variables that the task's depfiles named in its last run. */
  variablesRead(task: Task): readonly string[];
  /** What each machine's `identify` said. */
  readonly identities: ReadonlyMap<Machine, string>;
}

const line = (tag: string, value: unknown): string => `${tag} ${JSON.stringify(value)}\n`;

/** The task's globs must be matched first. With `only`, the command is described as it would be with just those inputs. */
export function describeTask(
  setting: DescribeContext,
  task: Task,
  only?: ReadonlySet<string>,
  traces = isTraced,
): string {
  const { graph } = setting;
  let text = '';
  for (const step of task.steps) {
    const { calls, machine, spec } = step;
    if (calls.length === 0) text += describeFunction(setting, task, step, inputsOf(step, only));
    for (let i = 0; i < calls.length; i++) text += describeCall(graph, step, i, inputsOf(step, only));
    if (spec.options.key !== undefined) text += line('key', digestText(JSON.stringify(spec.options.key, sortKeys)));
    if (traces(step)) text += line('discover', true);
    if (step.state) text += line('state', step.state.map(describePlaces));
    if (machine) text += line('machine', `${machine.name} ${setting.identities.get(machine) ?? ''}`.trim());
  }
  if (task.outputs.length > 1)
    text += line(
      'writes',
      task.outputs.map((file) => file.name),
    );
  if (task.patterns.length > 0) text += line('patterns', task.patterns.map(describePlaces));
  const optional =
    graph.outputs.optional.size > 0 ? task.outputs.filter((file) => graph.outputs.optional.has(file)) : [];
  if (optional.length > 0) text += line('optional', optional.map(describePlaces));
  return withoutRoot(text, graph.root) + describeVariables(graph, task, setting.variablesRead(task));
}

const describePlaces = (place: StatePlace): unknown =>
  place instanceof Listing ? [place.cwd, place.patterns] : place.name;

function inputsOf(step: Step, only: ReadonlySet<string> | undefined): readonly FileRef[] {
  const places = fileRefsOf(step.inputs);
  if (!only) return places;
  return places.filter((place) => {
    const file = nodeOf(place);
    return !file || only.has(file.name);
  });
}

function spell(graph: Graph, place: FileRef, dir: string): string {
  if (place instanceof TempFile) return `<temp${place.index}>${place.suffix}`;
  return place instanceof Absolute ? place.spelling : pathFrom(graph.files, dir, place.name);
}

function describeCall(graph: Graph, step: Step, index: number, places: readonly FileRef[]): string {
  const call = step.calls[index] as Call;
  const { dir, options } = call;
  const inputs = places.map((place) => spell(graph, place, dir));
  const output = step.output && spell(graph, step.output, dir);
  const listing = step.depfiles[index];
  const depfile = listing && spell(graph, listing, dir);
  let text =
    line('run', argumentsOf(call, { inputs, output, depfile, remote: step.machine?.remote })) +
    describePlace(dir, call.env);
  if (call.readsInputs || (options.stdin ?? call.from) !== undefined) {
    text += line('stdin', [...feedsOf(call).map(describeFeed), ...(call.readsInputs ? inputs : [])]);
  }
  if (call.writesOutput || call.to !== undefined) text += line('stdout', call.to ?? output ?? null);
  if (depfile !== undefined) text += line('depfile', depfile);
  return text + describeOptions(call);
}

const describedOptions = new WeakMap<Call, string>();

/** The options that can change what is written, or whether the step passes. */
function describeOptions(call: Call): string {
  let text = describedOptions.get(call);
  if (text !== undefined) return text;
  const { stderr, responseFile, pty, okExitCodes, copyStdout, copyStderr } = call.options;
  const codes = typeof okExitCodes === 'function' ? String(okExitCodes) : okExitCodes;
  const path = (copy: unknown): unknown => (typeof copy === 'string' ? copy : undefined);
  const all = {
    stderr,
    responseFile,
    pty,
    okExitCodes: codes,
    copyStdout: path(copyStdout),
    copyStderr: path(copyStderr),
  };
  text = Object.entries(all).reduce((lines, [name, value]) => (value ? lines + line(name, value) : lines), '');
  describedOptions.set(call, text);
  return text;
}

function describeFeed(feed: Feed): string {
  if (typeof feed === 'string' || feed instanceof Uint8Array) return `<text ${digestText(feed)}>`;
  return 'file' in feed ? feed.file : '<stream>';
}

function describeFunction(
  { graph, code, reads }: DescribeContext,
  task: Task,
  step: Step,
  inputs: readonly FileRef[],
): string {
  const files = [inputs, step.output ? [step.output] : []];
  const { work } = step.spec;
  return (
    line('call', { ...reads(task), ...code(), 'the function': digestText(String(work)) }) +
    line(
      'files',
      files.map((places) => places.map((place) => spell(graph, place, ''))),
    ) +
    describePlace(step.dir, step.env)
  );
}

function describePlace(dir: string, env: Environment): string {
  const { inherit } = env.recipe;
  const text = dir === '' ? '' : line('dir', dir);
  if (inherit === true) return Object.keys(env.signature).length === 0 ? text : text + line('env', env.signature);
  return text + line('env', env.signature) + line('inheritEnv', inherit ? inherit.map(variableKey).sort() : false);
}

function sortKeys(_name: string, value: unknown): unknown {
  return isObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}
