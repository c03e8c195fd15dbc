import { FOLDER } from '../fs/file.ts';
import type { GitChanges } from '../fs/git-changes.ts';
import type { Listing } from '../fs/listing.ts';
import { tryRealpath } from '../fs/operations.ts';
import { type FileNode, GlobInput, type Input, nodeOf, type Step, sourcesOf, type Task } from '../graph/model.ts';
import { basename, dirname } from '../os/paths.ts';
import { Outcome } from '../state/record.ts';
import { gatherInputs } from './inputs.ts';
import type { Planner } from './planner.ts';

/** The files that decide what is in `node_modules`, which git does not see. */
const LOCKFILE = /^(?:package-lock\.json|npm-shrinkwrap\.json|pnpm-(?:lock|workspace)\.yaml|yarn\.lock|bun\.lockb?)$/;
const CODE = /\.[cm]?[jt]sx?$/;

/** Works out which of a planner's tasks some changes can reach. Where it cannot know, the answer is yes. */
export class Affected {
  /** Absolute. */
  private readonly paths: Set<string>;
  /** The changed paths that came or went. */
  private readonly cameOrWent: readonly string[];
  /** Every folder above a changed path. */
  private readonly holders = new Set<string>();
  private readonly lockfileChanged: boolean;
  /** A changed path that can alter the script's chains in any way, if there is one. */
  readonly scriptChange: string | undefined;

  constructor(
    private readonly planner: Planner,
    { tracked, edited, untracked }: GitChanges,
  ) {
    const { files, outputs } = planner.graph;
    // An output that git is not told to ignore is no change.
    const sources = untracked.filter(
      (path) => !outputs.producerOf(files.get(path)) && !outputs.isState(files.get(path)),
    );
    // git's spelling of a path may not be the build's.
    const spelt = (path: string): string[] => (files.spellings ? [path, files.get(path).path] : [path]);
    const changed = [...tracked, ...sources];
    this.paths = new Set(changed.flatMap(spelt));
    this.cameOrWent = [...new Set(changed.filter((path) => !edited.has(path)).flatMap(spelt))];
    this.lockfileChanged = [...this.paths].some((path) => LOCKFILE.test(basename(path)));
    this.scriptChange = this.findScriptChange() ?? this.findChangedRead() ?? this.followListings();
    for (const path of this.paths)
      for (let folder = dirname(path); !this.holders.has(folder); folder = dirname(folder)) this.holders.add(folder);
  }

  /** The selected tasks that read a changed file, and those that depend on them. */
  tasks(): Set<Task> {
    const { selection, graph } = this.planner;
    if (this.paths.size === 0) return new Set();
    const found = new Set([...this.paths].flatMap((path) => graph.outputs.producerOf(graph.files.get(path)) ?? []));
    for (const task of selection.tasks)
      if (this.scriptChange || selection.depsOf(task).some((dep) => found.has(dep)) || this.reaches(task))
        found.add(task);
    return found;
  }

  private findScriptChange(): string | undefined {
    const { graph, project } = this.planner;
    const known = project.definition?.paths?.();
    if (known) return known.find((path) => this.isChanged(path));
    // A script that is a function may have come from any module.
    return [...this.paths].find((path) => CODE.test(path) && !graph.files.get(path).named);
  }

  /** A change to what the script read. An edit alters neither what kind of thing a file is nor its folder's entries. */
  private findChangedRead(): string | undefined {
    for (const { path, question } of this.planner.project.observations?.paths ?? []) {
      const real = tryRealpath(path) ?? path;
      const found =
        question === 'content' || question === 'stats'
          ? [path, real].find((each) => this.isChanged(each))
          : this.cameOrWent.find((each) => [path, real].some((read) => `${each}/`.startsWith(`${read}/`)));
      if (found !== undefined) return found;
    }
    return undefined;
  }

  /**
   * The graph does not show where the script put a file of `files()` that is gone. So the others of that call count as
   * changed, since it went where they go. Returns a path for which there are none.
   */
  private followListings(): string | undefined {
    const { graph, project } = this.planner;
    for (const listing of project.definition?.listings ?? []) {
      const isUnplaced = (path: string): boolean => listing.matches(path) && !graph.files.get(path).named;
      const lost = this.cameOrWent.find(isUnplaced) ?? this.changedRules(listing);
      if (lost === undefined) continue;
      const others = listing.paths.map((path) => graph.files.get(path, listing.cwd)).filter((file) => file.named);
      if (others.length === 0) return lost;
      for (const file of others) this.paths.add(file.path);
    }
    return undefined;
  }

  private reaches(task: Task): boolean {
    const { planner } = this;
    const { graph, selection, history } = planner;
    if (task.steps.length > 0 && planner.whyAlways(task)) return true;
    if ([...task.members, ...task.steps.flatMap(sourcesOf)].some((source) => this.covers(source))) return true;
    const discovered = history.discovered(task).map((name) => graph.files.get(name));
    const inputs = [...gatherInputs(graph, selection, task), ...(selection.wordsOf(task) ?? []), ...discovered];
    if (inputs.some((file) => this.isChangedFile(file))) return true;
    // A discovered folder was listed, so only its entries count.
    const listed = discovered.filter((file) => file.stat().size === FOLDER).map((file) => `${file.path}/`);
    if (this.cameOrWent.some((path) => listed.some((folder) => path.startsWith(folder)))) return true;
    const usesPackages = task.chain.options.package || inputs.some((file) => file.path.includes('/node_modules/'));
    return (this.lockfileChanged && Boolean(usesPackages)) || this.mayReadMore(task);
  }

  /** Whether a change lies within what a source stands for. Unlike the list of inputs, this sees deleted files. */
  private covers(source: Input): boolean {
    if (!(source instanceof GlobInput)) {
      const file = nodeOf(source);
      if (!file) return false;
      return this.isChangedFile(file) || this.holders.has(file.path) || this.holders.has(tryRealpath(file.path) ?? '');
    }
    const { listing, optional } = source;
    if (optional) return this.covers(optional);
    const bases = listing.bases().map((base) => [base, tryRealpath(base) ?? base] as const);
    const spellings = (path: string): string[] =>
      bases.flatMap(([base, real]) => (path.startsWith(`${real}/`) ? base + path.slice(real.length) : []));
    if (this.changedRules(listing) !== undefined || bases.some(([base]) => this.isChanged(base))) return true;
    return (
      bases.some(([, real]) => this.holders.has(real)) &&
      this.cameOrWent.some((path) => spellings(path).some((each) => listing.matches(each)))
    );
  }

  /** A changed `.gitignore` that can alter the listing's answer. */
  private changedRules(listing: Listing): string | undefined {
    if (!listing.patterns.gitignore) return undefined;
    const isNear = (folder: string): boolean =>
      listing.bases().some((base) => `${base}/`.startsWith(`${folder}/`) || folder.startsWith(`${base}/`));
    return [...this.paths].find((path) => path.endsWith('/.gitignore') && isNear(dirname(path)));
  }

  /** Whether the task finds inputs as it runs, and its record does not tell which those are now. */
  private mayReadMore(task: Task): boolean {
    if (!task.steps.some(findsInputs)) return false;
    const record = this.planner.records.get(task.id);
    return record?.outcome !== Outcome.passed || this.planner.changeSince(record, task) !== undefined;
  }

  private isChangedFile(file: FileNode): boolean {
    const real = file.stat().symlink ? tryRealpath(file.path) : this.planner.graph.files.throughLinks(file.path);
    return this.isChanged(file.path) || (real !== undefined && real !== file.path && this.isChanged(real));
  }

  /** A changed path can be a folder above: a submodule, or a link. */
  private isChanged(start: string): boolean {
    for (let path = start; path !== dirname(path); path = dirname(path)) if (this.paths.has(path)) return true;
    return false;
  }
}

const findsInputs = ({ calls, depfiles, discover }: Step): boolean =>
  calls.length === 0 || depfiles.some(Boolean) || discover !== false;
