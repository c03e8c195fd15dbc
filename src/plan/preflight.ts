import { StepError } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import { entriesOf } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import { invocationsOf } from '../graph/invocation.ts';
import type { Call, FileNode, Step, Task } from '../graph/model.ts';
import { GlobInput } from '../graph/model.ts';
import { chainName, stepDetails } from '../graph/names.ts';
import type { Selection } from '../graph/selection.ts';
import { isProgramPath } from '../os/path-search.ts';
import { dirname, join } from '../os/paths.ts';
import { firstMissing, refuseGarbled } from './inputs.ts';

/** The order in which tasks were linked depends on how they were selected, and must not show in an error. */
const inScriptOrder = (tasks: Iterable<Task>): Task[] => [...tasks].sort((a, b) => a.index - b.index);

/** Throws for the first input that is missing and that nothing will make. */
export function checkInputs(graph: Graph, selection: Selection): void {
  const { outputs } = graph;
  for (const task of inScriptOrder(selection.withMissingInputs)) {
    const comes = (file: FileNode): boolean =>
      outputs.ownerOf(file) !== undefined ||
      outputs.liesUnder(file) ||
      selection.indirectInputs.get(task)?.includes(file) === true;
    const file = firstMissing(task, comes);
    if (!file) continue;
    refuseGarbled(file);
    throw missingInput(graph, task, file);
  }
}

/** Whether a task names a file, or has a glob, that nothing on disk or in the graph answers to. A map's chain may make it. */
export function lacksFiles({ outputs }: Graph, selection: Selection): boolean {
  const comes = (file: FileNode): boolean => outputs.ownerOf(file) !== undefined || outputs.liesUnder(file);
  const isFed = (task: Task): boolean => selection.depsOf(task).length > 0;
  return (
    [...selection.withMissingInputs].some((task) => firstMissing(task, comes)) ||
    [...selection.globs].some(([{ listing }, { task }]) => !isFed(task) && listing.copy().paths.length === 0)
  );
}

export function missingInput(graph: Graph, task: Task, file: FileNode): StepError {
  const owner = graph.outputs.producerOf(file);
  const cause = owner ? `"${chainName(graph, owner.chain)}" did not write` : 'does not exist and which no chain makes';
  const neighbours = entriesOf(dirname(file.path)).map((entry) => join(dirname(file.name), entry.name));
  const declared = graph.tasks.flatMap((each) => each.outputs.map((output) => output.name));
  const hints = [
    graph.outputs.optional.has(file)
      ? `that output is optional: name it here as optional('${file.name}') too`
      : undefined,
    file.symlink ? 'it is a link that leads nowhere' : undefined,
    /[*?]/.test(file.name) ? 'a path is never a pattern: use files() or glob()' : undefined,
    graph.byName.has(file.name) ? `to depend on the chain "${file.name}", pass the chain and not its name` : undefined,
    didYouMean(file.name, [...neighbours, ...declared]),
  ];
  return new StepError(`chain "${chainName(graph, task.chain)}" needs ${file.name}, which ${cause}`, {
    ...stepDetails(graph, task, task.steps[0]),
    kind: 'missing-input',
    hints,
  });
}

/** A step that cannot start, and why. */
export interface Unstartable {
  readonly task: Task;
  readonly step: Step;
  /** One error stands for all the steps that need the same program. */
  readonly error: StepError;
}

/** The tasks that need a program which is not installed and which no chain makes. */
export function missingPrograms(graph: Graph, selection: Selection): Unstartable[] {
  const errors = new Map<string, StepError>();
  const found: Unstartable[] = [];
  for (const task of inScriptOrder(selection.withMissingInputs)) {
    for (const step of task.steps) {
      for (const call of step.calls) {
        if (!isMissing(graph, step, call)) continue;
        const program = call.program as string;
        const error = errors.get(program) ?? missingProgram(graph, task, step, call);
        errors.set(program, error);
        found.push({ task, step, error });
      }
    }
  }
  return found;
}

function isMissing(graph: Graph, step: Step, call: Call): boolean {
  // Any other machine may have programs that this computer has not.
  if (step.machine || typeof call.program !== 'string') return false;
  const { file, providers } = graph.programs.lookUp(step, call);
  return file ? !graph.outputs.producerOf(file) && !file.exists : providers.length === 0;
}

function missingProgram(graph: Graph, task: Task, step: Step, call: Call): StepError {
  const program = call.program as string;
  const details = stepDetails(graph, task, step);
  const byPath = isProgramPath(program);
  let hint = 'install it; if a chain makes it, name it there as an output';
  if (/\s/.test(program)) hint = 'a program is one word: put its arguments in args, or write it with cmd`…`';
  else if (!byPath && graph.files.get(program, call.dir).exists) hint = `to run the file here, write ./${program}`;
  else if (!byPath && graph.files.get('package.json').exists && !graph.files.get('node_modules').exists)
    hint = 'install it; if it comes from package.json, run npm install';
  const cause = byPath ? 'does not exist' : 'is not on PATH';
  const label = step.spec.options.label === undefined ? '' : `step "${details.step}" of `;
  return new StepError(`${label}chain "${details.chain}" needs the program ${program}, which ${cause}`, {
    ...details,
    kind: 'start',
    hints: [hint],
    stages: [{ args: call.plainHead ?? [program], dir: details.dir, stderr: '', failed: true }],
  });
}

/** Any other way of passing files was checked when the script was evaluated. */
const mayRefuse = ({ program, options }: Call): boolean =>
  typeof program !== 'string' || typeof options.input === 'function' || typeof options.output === 'function';

/** Throws if a task's files cannot be put into its commands. A step with a glob is left out, as its files are not known yet. */
export function validateCommands(graph: Graph, task: Task): void {
  for (const step of task.steps) {
    if (step.calls.some(mayRefuse) && !step.inputs.some((input) => input instanceof GlobInput))
      invocationsOf(graph, step, (name) => name);
  }
}
