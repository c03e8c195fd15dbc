/**
 * TypeScript keeps a build info file, and writes only the outputs that this file does not vouch for. So the file must
 * go whenever the outputs do. It is found from the configuration, which works however `tsc` is started: a project
 * whose `outDir` lies in a task's outputs is that task's.
 */

import type * as GetTsconfig from 'get-tsconfig';
import { isNodeModules } from '../fs/node-modules.ts';
import { entriesOf, tryRead, tryStat } from '../fs/operations.ts';
import { fileRefsOf } from '../graph/arguments.ts';
import type { Graph } from '../graph/graph.ts';
import { type FileNode, nodeOf, sourcesOf, type Task } from '../graph/model.ts';
import { basename, dirname, join, relative, resolve, withSlashes } from '../os/paths.ts';

const BUILD_INFO = '.tsbuildinfo';
const CONFIG = /^[tj]sconfig.*\.json$/;
const EMITTED = /(?:\.d\.[cm]?ts|\.[cm]?jsx?|\.json)(?:\.map)?$/;
const SOURCE = /\.(?:[cm]?[jt]sx?|json)$/;
const PATH_OPTIONS = ['outDir', 'declarationDir', 'outFile', 'rootDir', 'tsBuildInfoFile'] as const;
/** A folder with more entries than this holds outputs, and is not listed again for each of them. */
const CROWDED = 500;
const LARGEST_SCRIPT = 64 * 1024;

/** The compiler options that decide where files are written, as absolute paths. */
type Paths = Partial<Record<(typeof PATH_OPTIONS)[number], string>>;

interface Project {
  readonly config: string;
  readonly paths: Paths;
  readonly noEmit: boolean;
  readonly references: readonly string[];
}

/** Finds the build info files of tasks. */
export class BuildInfoFinder {
  private readonly crowded = new Map<string, string[]>();

  constructor(private readonly graph: Graph) {}

  /**
   * `known` are those of the projects that emit into the task's outputs, whether they exist or not. `stray` ones
   * may be the task's too: they belong to a referenced project that no chain makes, or fit no project that was found.
   */
  find(task: Task): { known: FileNode[]; stray: FileNode[] } {
    const { files, outputs } = this.graph;
    const targets = this.targetsOf(task);
    if (targets.length === 0) return { known: [], stray: [] };
    const dirs = task.steps.flatMap((step) => [step.dir, ...step.calls.map((call) => call.dir)]);
    const workDirs = [...new Set(dirs)].map((dir) => resolve(this.graph.root, dir));
    const nearby = [...new Set([...workDirs, ...targets.flatMap((path) => this.foldersAbove(path))])].flatMap(
      (folder) => this.candidatesIn(folder),
    );
    const words = this.wordsOf(task, workDirs);
    const named = workDirs.flatMap((dir) => [...words.projects].map((word) => resolve(dir, word)));
    const projects = readProjects([...nearby.filter((path) => !path.endsWith(BUILD_INFO)), ...named]);
    const overridden = words.overrides.flatMap(({ dir, paths }) =>
      projects
        .filter(({ config }) => config.startsWith(`${dir}/`))
        .map((project) => ({ ...project, noEmit: false, paths: { ...project.paths, ...paths } })),
    );
    const all = [...projects, ...overridden];
    const isFree = (file: FileNode): boolean => !file.producer && (outputs.ownerOf(file) ?? task) === task;
    const own = all.filter((project) => this.emitsInto(project, task, targets));
    const known = own.map(buildInfoOf);
    const isUnclaimed = ({ paths: { outDir } }: Project): boolean =>
      !outDir || !outputs.ownerOfFolder(files.key(outDir));
    const referenced = readProjects(own.flatMap((project) => project.references))
      .filter(isUnclaimed)
      .map(buildInfoOf);
    const explained = new Set(all.map(buildInfoOf));
    const stray = nearby.filter((path) => path.endsWith(BUILD_INFO) && !explained.has(path));
    stray.push(...referenced.filter((path) => !known.includes(path)));
    const asFiles = (paths: string[]): FileNode[] => [...new Set(paths)].sort().map((path) => files.get(path));
    return {
      known: asFiles(known).filter(isFree),
      stray: asFiles(stray).filter((file) => isFree(file) && !file.named),
    };
  }

  /** The absolute paths of the outputs that `tsc` could write, or write into. */
  private targetsOf(task: Task): string[] {
    const isPossible = (file: FileNode): boolean =>
      !isNodeModules(file.name) &&
      (this.graph.outputs.folders.has(file) ||
        EMITTED.test(file.name) ||
        !/[^/]\.\w+$/.test(file.name) ||
        file.realFolder);
    const bases = task.patterns.flatMap((listing) => listing.bases());
    return [...task.outputs.filter(isPossible).map((file) => file.path), ...bases];
  }

  private foldersAbove(path: string): string[] {
    const folders: string[] = [];
    for (let at = dirname(path); `${at}/`.startsWith(`${this.graph.root}/`); at = dirname(at)) folders.push(at);
    return folders;
  }

  /** The configurations and build info files in a folder. */
  private candidatesIn(folder: string): string[] {
    const remembered = this.crowded.get(folder);
    if (remembered) return remembered;
    const names = entriesOf(folder).map(({ name }) => name);
    const found = names
      .filter((name) => CONFIG.test(name) || name.endsWith(BUILD_INFO))
      .map((name) => `${folder}/${name}`);
    if (names.length > CROWDED) this.crowded.set(folder, found);
    return found;
  }

  /** The projects and path options that the task's commands name, also through package scripts and shell scripts. */
  private wordsOf(task: Task, workDirs: readonly string[]) {
    const calls = task.steps.flatMap((step) => step.calls);
    const inputs = task.steps.flatMap((step) => fileRefsOf(sourcesOf(step))).flatMap((place) => nodeOf(place) ?? []);
    const lines = calls.map(({ program, head, tail }) => [program, ...head, ...tail].flat().filter(isString).join(' '));
    const projects = new Set(
      inputs.filter(({ name }) => name.endsWith('.json') && CONFIG.test(basename(name))).map((file) => file.path),
    );
    const overrides: { dir: string; paths: Paths }[] = [];
    for (const dir of workDirs) {
      const scripts = lines.flatMap(splitWords).filter((word) => /\.(?:sh|[cm]?[jt]s)$/.test(word));
      const texts = [...lines, ...scripts.map((word) => smallText(resolve(dir, word)))];
      if (texts.some((text) => /\b(?:npm|pnpm|yarn|bun|node --run)\b/.test(text)))
        texts.push(...Object.values(packageScripts(dir)).filter(isString));
      for (const line of texts.flatMap((text) => text.split('\n')).filter((each) => /\bts(?:c|go)\b/.test(each))) {
        const words = splitWords(line);
        const paths: Paths = {};
        for (const option of PATH_OPTIONS) {
          const at = words.indexOf(`--${option}`);
          if (at >= 0) paths[option] = resolve(dir, words[at + 1] ?? '');
        }
        if (Object.keys(paths).length > 0) overrides.push({ dir, paths });
        for (const word of words) if (!word.startsWith('-')) projects.add(word);
      }
    }
    return { projects, overrides };
  }

  private emitsInto({ config, paths, noEmit }: Project, task: Task, targets: readonly string[]): boolean {
    const { outputs, files } = this.graph;
    const places = [paths.outFile ?? paths.outDir, paths.declarationDir].filter(isString);
    // With no outDir, outputs lie beside their sources.
    if (!paths.outFile && !paths.outDir && task.patterns.length > 0) places.push(dirname(config));
    const overlaps = (a: string, b: string): boolean => `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);
    const isOurs = (place: string): boolean =>
      (outputs.ownerOfFolder(files.key(place)) ?? task) === task && targets.some((target) => overlaps(target, place));
    return !noEmit && places.some(isOurs);
  }
}

const isString = (value: unknown): value is string => typeof value === 'string';
const splitWords = (line: string): string[] => line.split(/[\s"'`,;&|()[\]=]+/).filter((word) => word !== '');

function smallText(path: string): string {
  const stats = tryStat(path);
  return stats?.isFile() && stats.size <= LARGEST_SCRIPT ? String(tryRead(path) ?? '') : '';
}

function packageScripts(dir: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(smallText(`${dir}/package.json`)).scripts };
  } catch {
    return {};
  }
}

/**
 * Whether the task runs `tsc` and nothing else, directly or through a package script. Any other command may expect to
 * find no outputs, as `tsc -b && sed -i … dist/*.js` does.
 */
export function runsOnlyTsc(root: string, { steps }: Task): boolean {
  const [call, ...others] = steps.flatMap((step) => step.calls);
  if (!call || steps.length > 1 || others.length > 0) return false;
  const scripts = packageScripts(resolve(root, call.dir));
  const isTsc = (line: string, depth: number): boolean => {
    const [program = '', ...rest] = line.split(/\s+/).filter((word) => word !== '' && !word.startsWith('-'));
    const name = basename(program);
    if (/[;&|`$()<>\n]/.test(line) || depth > 4) return false;
    if (/^ts(?:c|go)(?:\.js)?$/.test(name)) return true;
    if (/^(?:npx|bunx|exec|sh|bash)$/.test(name)) return isTsc(rest.join(' '), depth + 1);
    if (!/^(?:npm|pnpm|yarn|bun|node)$/.test(name)) return false;
    const [script = '', ...args] = rest[0] === 'run' ? rest.slice(1) : rest;
    if (!Object.hasOwn(scripts, script)) return isTsc(rest.join(' '), depth + 1);
    const hasHooks = `pre${script}` in scripts || `post${script}` in scripts;
    return (
      !hasHooks &&
      args.length === 0 &&
      !/\s-(?!s\b|-silent\b|-run\b)/.test(line) &&
      isTsc(String(scripts[script]), depth + 1)
    );
  };
  const line = [call.program, ...call.head, ...call.tail].flat().filter(isString).join(' ');
  // `sh -c 'tsc "$@"' sh` only hands its arguments on.
  return isTsc(line.replace(/ "\$@" sh$/, ''), 0);
}

/** The projects at these paths, each a configuration or its folder, and those that they refer to. */
function readProjects(starts: readonly string[]): Project[] {
  const configOf = (path: string): string => withSlashes(path.endsWith('.json') ? path : join(path, 'tsconfig.json'));
  const configs = new Set(starts.map(configOf));
  const projects: Project[] = [];
  for (const config of configs) {
    try {
      if (!tryStat(config)?.isFile()) continue;
      const { parseTsconfig }: typeof GetTsconfig = require('get-tsconfig');
      const { compilerOptions = {}, references = [] } = parseTsconfig(config);
      const from = (path: string): string => resolve(dirname(config), path);
      const paths: Paths = {};
      for (const option of PATH_OPTIONS) if (compilerOptions[option]) paths[option] = from(compilerOptions[option]);
      const referred = references.map(({ path }) => configOf(from(path)));
      projects.push({ config, paths, noEmit: compilerOptions.noEmit === true, references: referred });
      for (const path of referred) configs.add(path);
    } catch {
      // If the step runs tsc, that reports the broken configuration.
    }
  }
  return projects;
}

/** Where `tsc` puts a project's build info, by the rules in the TSConfig reference under `tsBuildInfoFile`. */
function buildInfoOf({ config, paths: { tsBuildInfoFile, outFile, outDir, rootDir } }: Project): string {
  if (tsBuildInfoFile) return tsBuildInfoFile;
  const stem = (outFile ?? config).replace(/\.\w+$/, '');
  if (outFile || !outDir) return stem + BUILD_INFO;
  return resolve(outDir, rootDir ? relative(rootDir, stem) : basename(stem)) + BUILD_INFO;
}

/**
 * Whether `tsc` is sure to bring its outputs up to date by itself. `tsc -b` looks for changes only in a project's root
 * files, and never removes an output. So every changed file must be a root, and every output must come from one.
 */
export function tscCanResume(
  buildInfos: readonly FileNode[],
  edited: FileNode[],
  added: FileNode[],
  written: FileNode[],
): boolean {
  const roots = new Set(buildInfos.flatMap((file) => rootsIn(file.path)));
  const stems = new Set([...roots].map((path) => basename(path).replace(SOURCE, '')));
  const isNewSource = ({ name }: FileNode): boolean => /\.[cm]?tsx?$/.test(name) && !/\.d\.[cm]?ts$/.test(name);
  return (
    edited.every((file) => roots.has(file.path)) &&
    added.every(isNewSource) &&
    written.every(({ name }) => EMITTED.test(name) && stems.has(basename(name).replace(EMITTED, '')))
  );
}

/** The absolute paths of a project's root files. None, if the file is in a form that is not known. */
function rootsIn(buildInfo: string): string[] {
  try {
    const json = JSON.parse(String(tryRead(buildInfo)));
    const { root, fileNames } = json.program ?? json;
    // A root is a name, a position in `fileNames` counted from 1, or a range of such positions.
    const namesOf = (each: string | number | [number, number]): string[] =>
      isString(each)
        ? [each]
        : typeof each === 'number'
          ? [fileNames[each - 1]]
          : fileNames.slice(each[0] - 1, each[1]);
    return root.flatMap(namesOf).map((name: string) => resolve(dirname(buildInfo), name));
  } catch {
    return [];
  }
}

/** Whether this is what `tsc` prints when it finds errors, and has had no trouble writing a file (TS5033). */
export const reportsOnlyTypeErrors = (printed: string): boolean =>
  /\bTS\d+:/.test(printed) && !printed.includes('TS5033');
