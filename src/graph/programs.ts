import { errorCode } from '../base/system-errors.ts';
import type { FileTable } from '../fs/file-table.ts';
import { isInBinFolder, manifestOf, shimTarget } from '../fs/shims.ts';
import { findOnPath, isProgramPath, programNames, splitPath } from '../os/path-search.ts';
import { isAbsolute } from '../os/paths.ts';
import { IS_POSIX } from '../os/platform.ts';
import type { Environment } from './environment.ts';
import type { Call, FileNode, Step, Task } from './model.ts';
import type { OutputIndex } from './outputs.ts';

/** What a program's name comes to. */
export interface Lookup {
  readonly file: FileNode | undefined;
  /** The tasks whose output directories are on `PATH`, and so may yet provide it, or one that comes ahead of it. */
  readonly providers: readonly Task[];
}

const UNTRACKED: Lookup = { file: undefined, providers: [] };

/** A folder on `PATH` that cannot be searched, for whatever reason, holds no program, as it does for `sh`. */
export function isProgram(file: FileNode): boolean {
  if (!file.executable) file.invalidate();
  try {
    // Windows has no execute bit, and tells a program by its name.
    return file.stat().executable || (!IS_POSIX && file.size >= 0);
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    file.invalidate();
    return false;
  }
}

/** Finds programs on `PATH`, each once. */
export class Programs {
  private byCall = new Map<Call, Lookup>();
  private byName = new Map<Environment, Map<string, Lookup>>();
  private readonly packages = new Map<FileNode, { identity: number; files: readonly FileNode[] }>();

  constructor(
    private readonly files: FileTable<Task>,
    private readonly outputs: OutputIndex,
  ) {}

  /** The file that a call runs, where it is this computer's business. */
  lookUp(step: Step, call: Call): Lookup {
    const known = step.machine?.remote ? undefined : this.byCall.get(call);
    if (known) return known;
    const { program } = call;
    // `{in}` as the program is tracked as the input that it is.
    if (typeof program !== 'string') return UNTRACKED;
    if (isProgramPath(program)) {
      const file = (IS_POSIX ? undefined : this.withExtension(program, call)) ?? this.files.get(program, call.dir);
      return step.machine?.remote && isAbsolute(file.name) ? UNTRACKED : { file, providers: [] };
    }
    if (step.machine?.remote) return UNTRACKED;

    const names = this.byName.get(call.env) ?? new Map<string, Lookup>();
    const key = `${call.dir}\0${program}`;
    const lookup = names.get(key) ?? this.search(program, call);
    this.byName.set(call.env, names.set(key, lookup));
    this.byCall.set(call, lookup);
    return lookup;
  }

  /**
   * The files that count in place of a program in `node_modules/.bin`: the package's own program, and its `package.json`.
   * A shim's text does not count, since it can hold the root's path and stays the same when the package is upgraded.
   */
  behind(program: FileNode): readonly FileNode[] | undefined {
    if (!isInBinFolder(program) || program.producer || program.stat().size < 0) return undefined;
    const identity = program.settledIdentity;
    const known = this.packages.get(program);
    if (known?.identity === identity) return known.files;
    const target = shimTarget(program) ?? program.path;
    const files = [target, manifestOf(target)].flatMap((path) => (path ? this.files.get(path) : []));
    this.packages.set(program, { identity, files });
    return files;
  }

  /** All the files that count for the programs of these steps. */
  filesOf(steps: readonly Step[]): FileNode[] {
    const programs = steps.flatMap((step) => step.calls.flatMap((call) => this.lookUp(step, call).file ?? []));
    return programs.flatMap((file) => this.behind(file) ?? file);
  }

  /** For when something that may be on `PATH` has changed. */
  invalidate(): void {
    this.byCall = new Map();
    this.byName = new Map();
    this.packages.clear();
  }

  /** On Windows `build/tool` can mean `build/tool.exe`. */
  private withExtension(path: string, { dir }: Call): FileNode | undefined {
    const candidates = programNames(path).map((name) => this.files.get(name, dir));
    return candidates.find((file) => file.producer || isProgram(file));
  }

  private search(program: string, call: Call): Lookup {
    const { files, outputs } = this;
    const providers: Task[] = [];
    // Not `node_modules/.bin`, or every command of a script with an install step would wait for that step.
    const ahead: Task[] = [];
    const found = findOnPath(program, call.env.searchPath, (path, folder) => {
      const file = files.get(path, call.dir);
      if (file.producer || isProgram(file)) return true;
      const owner = outputs.ownerOf(file);
      if (owner) providers.push(owner);
      if (owner && !splitPath(call.env.inheritedPath).includes(folder)) ahead.push(owner);
      return false;
    });
    return found ? { file: files.get(found, call.dir), providers: ahead } : { file: undefined, providers };
  }
}
