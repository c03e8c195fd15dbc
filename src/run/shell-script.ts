import { quote, quoteAll } from '../base/quote.ts';
import { FOLDER } from '../fs/file.ts';
import { binFolders, isNodeModules } from '../fs/node-modules.ts';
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
import type { ComeBack } from '../outputs/come-back.ts';
import { matchesOf, membersOf } from '../outputs/members.ts';
import { expendableWith, recordedFiles } from '../outputs/recorded.ts';
import { contained, TRASH } from '../outputs/trash-index.ts';
import type { Planner } from '../plan/planner.ts';
import { ToolState } from '../plan/tool-state.ts';
import { extendingPath, printing, scriptLine } from './command/shell-line.ts';

const SCRATCH = `${STATE_FOLDER}/dry-run`;

/** A shell function that moves or copies, as its first argument says, a file to a name in the trash. */
const KEEP = `keep() { [ -e "$2" ] || [ -h "$2" ] || return 0; mkdir -p "$(dirname "$trash/$3")"; $1 "$2" "$trash/$3"; }`;

/** The shell lines that do what the build would. They delete only what a step made, and makes again in under a minute. */
export class ShellScript {
  /** The files that the user may have written, and that the lines move out of the way. */
  readonly usersFiles: FileNode[] = [];
  private usesTrash = false;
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
      ...(this.usesTrash ? [`trash=${TRASH}/$(date +%Y%m%d%H%M%S)-$$`, KEEP] : []),
      ...(this.usesScratch
        ? [`mkdir -p ${scratch}; trap ${quote(`rm -rf ${scratch}; rmdir ${STATE_FOLDER} 2>/dev/null || :`)} EXIT`]
        : []),
    ];
  }

  closing(): string[] {
    return ['} </dev/null'];
  }

  /** Those that are `dear` go to the trash. */
  remove(files: readonly FileNode[], isDear: (file: FileNode) => boolean): string[] {
    const paths = (some: readonly FileNode[]): string[] => some.map((file) => this.path(file));
    const others = files.filter((file) => !file.realFolder);
    const plain = paths(others.filter((file) => !isDear(file)));
    const folders = paths(files.filter((file) => file.realFolder))
      .sort()
      .reverse();
    const lines = others.filter(isDear).map((file) => this.keep('mv', file));
    for (let i = 0; i < plain.length; i += 500) lines.push(`rm -f ${quoteAll(plain.slice(i, i + 500))}`);
    if (folders.length > 0) lines.push(`rmdir ${quoteAll(folders)} 2>/dev/null || :`);
    for (const folder of folders) this.folders.delete(folder);
    return lines;
  }

  linesOf(task: Task, step: Step, isCertain: boolean, comeBack: ComeBack | undefined): string[] {
    if (comeBack) return step === task.steps[0] ? this.bringBack(comeBack) : [];
    const lines = this.runningLines(task, step);
    const chain = JSON.stringify(chainName(this.planner.graph, task.chain));
    return isCertain ? lines : [`# may run: a build runs ${chain} only if what it reads comes out different`, ...lines];
  }

  private bringBack({ leftovers, folders, files }: ComeBack): string[] {
    const made = [
      ...folders.map((folder) => this.path(folder)),
      ...[...files.keys()].map((file) => dirname(this.path(file))),
    ];
    return [
      ...this.remove(leftovers, () => true),
      ...(made.length > 0 ? [`mkdir -p ${quoteAll([...new Set(made)])}`] : []),
      ...[...files].map(([file, from]) => `mv ${quoteAll([this.planner.graph.files.key(from), this.path(file)])}`),
    ];
  }

  private keep(how: string, file: FileNode): string {
    this.usesTrash = true;
    return `keep ${quoteAll([how, this.path(file), contained(file.name)])}`;
  }

  private runningLines(task: Task, step: Step): string[] {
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
    const record = records.get(task.id);
    const recorded = recordedFiles(graph, task, record);
    const isUsers = (file: FileNode): boolean => recorded.get(file)?.isUsers !== false;
    const old = new Set([
      ...[...recorded].flatMap(([file, { isFixed }]) => (!isFixed && (isIn(file) || matches(file)) ? file : [])),
      ...outputs.filter((file) => file.stat().size >= 0),
    ]);
    // The script always starts afresh: whether a tool could go on from its state depends on the steps before it.
    const state = new ToolState(this.planner, task);
    state.check();
    const keepsCheckpoints = task.keepsOutput && record?.passed === false;
    const oldState = step === task.steps[0] && !keepsCheckpoints ? [...state.files(), ...state.stray] : [];
    const going = new Set([...oldState, ...(step.spec.options.keepOutput === true ? [] : old)]);
    // The step may overwrite any file that stays among its outputs.
    const folders = outputs.filter((file) => file.stat().size === FOLDER && !isNodeModules(file.name));
    const members = [
      ...folders.flatMap((folder) => membersOf(graph, folder)),
      ...matchesOf(graph, task, false).filter(matches),
    ];
    const exposed = [...new Set([...old, ...members])].filter(
      (file) => !going.has(file) && file.stat().size >= 0 && isUsers(file),
    );
    const isQuick = expendableWith(record)?.every((name) => graph.files.get(name).exists) === true;
    this.usersFiles.push(...[...old].filter((file) => !file.realFolder && isUsers(file)));
    const lines = [
      ...exposed.map((file) => this.keep('cp -p', file)),
      ...this.remove([...going], (file) => isUsers(file) || !isQuick),
    ];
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
