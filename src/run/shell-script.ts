import { quote, quoteAll } from '../base/quote.ts';
import { binFolders } from '../fs/node-modules.ts';
import { STATE_FOLDER, tryStat } from '../fs/operations.ts';
import { pathFrom } from '../graph/arguments.ts';
import { invocationsOf, tempName } from '../graph/invocation.ts';
import {
  type FileNode,
  type FileRef,
  nodeOf,
  productsOf,
  type Step,
  type Task,
  type TempFile,
} from '../graph/model.ts';
import { chainName, stepName } from '../graph/names.ts';
import { dirname, resolve } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';
import { ownedOutputs } from '../outputs/remove.ts';
import type { Planner } from '../plan/planner.ts';
import { ToolState } from '../plan/tool-state.ts';
import { extendingPath, printing, scriptLine } from './command/shell-line.ts';

const SCRATCH = `${STATE_FOLDER}/dry-run`;

/** The shell lines that do what the build would. */
export class ShellScript {
  private readonly folders = new Set(['.']);
  private usesScratch = false;

  constructor(private readonly planner: Planner) {}

  opening(): string[] {
    const { root } = this.planner.graph;
    const bins = binFolders(root).filter(
      (folder, i) => (i === 0 && tryStat(`${root}/package.json`)) || tryStat(folder),
    );
    const scratch = quote(SCRATCH);
    return [
      ...(IS_POSIX
        ? []
        : ['# These lines are for a POSIX shell, such as Git Bash, and not for cmd.exe or PowerShell.']),
      // In braces, the shell reads all of it before a command can read the rest from stdin.
      `{ set -e; cd ${quote(root)}`,
      ...(bins.length > 0 ? [extendingPath(bins)] : []),
      ...(this.usesScratch
        ? [`mkdir -p ${scratch}; trap ${quote(`rm -rf ${scratch}; rmdir ${STATE_FOLDER} 2>/dev/null || :`)} EXIT`]
        : []),
    ];
  }

  closing(): string[] {
    return ['} </dev/null'];
  }

  remove(files: readonly FileNode[]): string[] {
    const paths = (folders: boolean): string[] =>
      files.filter((file) => file.realFolder === folders).map((file) => this.path(file));
    const [plain, folders] = [paths(false), paths(true).sort().reverse()];
    const lines: string[] = [];
    for (let i = 0; i < plain.length; i += 500) lines.push(`rm -f ${quoteAll(plain.slice(i, i + 500))}`);
    if (folders.length > 0) lines.push(`rmdir ${quoteAll(folders)} 2>/dev/null || :`);
    for (const folder of folders) this.folders.delete(folder);
    return lines;
  }

  linesOf(task: Task, step: Step): string[] {
    const { graph } = this.planner;
    if (step.calls.length === 0) {
      return [
        `# chain ${JSON.stringify(chainName(graph, task.chain))} calls a function: ${JSON.stringify(stepName(step))}`,
      ];
    }
    const scratch = (name: string): string => {
      this.usesScratch = true;
      return `${SCRATCH}/${task.index}-${name}`;
    };
    const invocations = invocationsOf(graph, step, scratch);
    const failureFlag = (): string => resolve(graph.root, scratch('failed'));
    const line = scriptLine(invocations, { root: graph.root, machine: step.machine }, failureFlag);
    const responses = invocations.flatMap(({ response, call }) =>
      response
        ? `${printing(response.text)} > ${quote(graph.files.key(resolve(graph.root, call.dir, response.path)))}`
        : [],
    );
    const lines = [...this.clearWay(task, step), ...responses, step.spec.service ? `${line} &` : line];
    if (step.inPlace !== 'temporary') return lines;
    const output = quote(this.path(nodeOf(step.output as FileRef) as FileNode));
    return [...lines, `[ -e ${output} ] || mv ${quote(scratch(tempName(step.inputs[0] as TempFile)))} ${output}`];
  }

  private clearWay(task: Task, step: Step): string[] {
    const { graph, records } = this.planner;
    const outputs = productsOf(step).flatMap((place) => nodeOf(place) ?? []);
    const isIn = (file: FileNode): boolean => outputs.some((output) => `${file.path}/`.startsWith(`${output.path}/`));
    const matches = (file: FileNode): boolean => step.patterns.some((listing) => listing.matches(file.path));
    const old = new Set([
      ...ownedOutputs(graph, task, records.get(task.id)).filter((file) => isIn(file) || matches(file)),
      ...outputs.filter((file) => file.stat().size >= 0),
    ]);
    // The script always starts afresh: whether a tool could go on from its state depends on the steps before it.
    const state = step === task.steps[0] ? new ToolState(this.planner, task) : undefined;
    state?.check();
    const oldState = state ? [...state.files(), ...state.stray] : [];
    const lines = this.remove([...oldState, ...(step.spec.options.keepOutput === true ? [] : old)]);
    for (const base of step.patterns.flatMap((listing) => listing.bases()))
      lines.push(`mkdir -p ${quote(this.path(graph.files.get(base)))}`);
    for (const output of outputs) {
      const isMade = graph.outputs.folders.has(output) && !graph.outputs.optional.has(output);
      const folder = isMade ? this.path(output) : dirname(this.path(output));
      if (!this.folders.has(folder)) lines.push(`mkdir -p ${quote(folder)}`);
      this.folders.add(folder);
    }
    return lines;
  }

  private path(file: FileNode): string {
    return pathFrom(this.planner.graph.files, '', file.name);
  }
}
