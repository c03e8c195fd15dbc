import { setImmediate } from 'node:timers/promises';
import { Listing } from '../../fs/listing.ts';
import type { Command } from '../../machine/machine.ts';
import { resolve } from '../../os/paths.ts';
import { LocalScan } from './local-scan.ts';
import { isWithin } from './manifest.ts';
import type { OpenOutputs } from './open-outputs.ts';
import { PrivateFiles } from './private-files.ts';
import { type Changes, ProjectChanges } from './project-changes.ts';
import type { RemoteDir } from './remote-dir.ts';
import { upload } from './upload.ts';

/** Hidden files are left out by a pattern, since only patterns with `dot` are matched without fast-glob. */
const WHOLE_PROJECT = ['**', '!**/node_modules', '!**/.*'];
/** The search for stale copies that no command needs is spaced out to take at most a twentieth of the time. */
const SWEEP_SHARE = 20;
/** The least time between routine scans of the whole project, which catch the rare write that causes no event. */
const RESCAN_MS = 10_000;
/** A scan pauses after so many files, so that the host's answers are handled meanwhile. */
const FILES_AT_ONCE = 500;

/** The real paths of a command's files. */
export interface Located {
  readonly inputs: readonly string[];
  /** For each output, what lies at and under it here. */
  readonly outputs: ReadonlyMap<string, readonly string[]>;
}

/** One look at the local files that some commands need. */
export interface Survey {
  readonly commands: readonly Command[];
  /** For each command. */
  readonly located: readonly Located[];
  /** A time from before the look. */
  readonly time: number;
  /** In milliseconds. */
  readonly took: number;
  readonly scan: LocalScan;
  /** The paths that the commands declare, and the folders and links on the way to them. */
  readonly named: ReadonlySet<string>;
  /** Those, and all that a step with a depfile might include. */
  readonly needed: ReadonlySet<string>;
  /** Undefined if no command has a depfile. */
  readonly changes: ProjectLook | undefined;
}

/** `withheld` are the private files among the changes, which must not be uploaded. */
type ProjectLook = Changes & { readonly withheld: readonly string[] };

/** The state of the host that files are sent to. */
interface Destination {
  readonly remoteDir: RemoteDir;
  readonly openOutputs: OpenOutputs;
  /** If so, stale copies are replaced and not removed, since a running command may be reading them. */
  readonly othersRunning: boolean;
}

/** Decides what must be on the host before commands start there. */
export class Sender {
  private readonly includable: ProjectChanges;
  /** Undefined if the `send` option says what is uploaded. */
  private readonly privateFiles: PrivateFiles | undefined;
  /** The private files that were left out, each with its name in the listing, since a chain may yet make them. */
  private readonly withheld = new Map<string, string>();
  private nextSweep = 0;
  private nextRescan = 0;

  constructor(
    private readonly root: string,
    send: readonly string[] | undefined,
  ) {
    const patterns = send ?? WHOLE_PROJECT;
    this.privateFiles = send ? undefined : new PrivateFiles(root);
    const include = patterns.filter((pattern) => !pattern.startsWith('!'));
    const exclude = patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => pattern.slice(1));
    this.includable = new ProjectChanges(new Listing(root, { include, exclude, dot: !send, dir: '' }));
  }

  close(): void {
    this.includable.reset();
  }

  /** Looks at local files only, so it needs no connection. Each survey must be given to `send` before the next. */
  survey(commands: readonly Command[], doubtful: Iterable<string>, signal: AbortSignal): Promise<Survey> {
    // A copy that is in doubt may be removed now, and must then be sent again although nothing changed here.
    for (const path of doubtful) this.includable.add(path);
    return this.look(commands, signal).catch(this.startAfresh);
  }

  send(survey: Survey, destination: Destination, signal: AbortSignal): Promise<void> {
    return this.update(survey, destination, signal).catch(this.startAfresh);
  }

  private readonly startAfresh = (error: unknown): never => {
    this.includable.reset();
    throw error;
  };

  private async look(commands: readonly Command[], signal: AbortSignal): Promise<Survey> {
    const time = Date.now();
    const scan = new LocalScan();
    const located = commands.map((command) => this.locate(scan, command));
    const named = new Set(scan.found.keys());
    // A step with a depfile may include different files this time, so all that it could include are kept up to date.
    const discovers = commands.some((command) => command.depfiles?.length);
    if (discovers && time >= this.nextRescan) this.includable.reset();
    const changes = discovers ? await this.scanProject(scan, commands, signal) : undefined;
    const needed = new Set(scan.found.keys());
    for (const path of changes?.withheld ?? []) if (!named.has(path)) needed.delete(path);
    return { commands, located, time, took: Date.now() - time, scan, named, needed, changes };
  }

  private async update(survey: Survey, destination: Destination, signal: AbortSignal): Promise<void> {
    const { located, time, took, scan, named, needed, changes } = survey;
    const { remoteDir, openOutputs, othersRunning } = destination;
    const { manifest } = remoteDir;
    const withheld = changes?.withheld ?? [];
    const isFolder = (path: string): boolean => scan.found.get(path)?.isDirectory() ?? false;
    const listsFolders = located.some(({ inputs, outputs }) => [...inputs, ...outputs.keys()].some(isFolder));
    if (changes && !changes.whole) {
      for (const path of [...changes.others, ...withheld]) scan.locate(path);
      for (const [folder, paths] of manifest.folders)
        for (const path of this.includable.covers(folder) ? [] : paths) scan.locate(path);
    } else if (changes || listsFolders || time >= this.nextSweep) {
      const start = Date.now() - (changes ? took : 0);
      for (const path of manifest.keys()) if (!scan.found.has(path)) scan.locate(path);
      this.nextSweep = time + SWEEP_SHARE * (Date.now() - start);
      if (changes) this.nextRescan = Math.max(this.nextSweep, time + RESCAN_MS);
    }
    const isNeeded = (path: string): boolean => needed.has(path) || (othersRunning && !!manifest.get(path)?.content);
    // Outputs that a running command is writing on the host are left alone.
    const { found } = scan;
    for (const path of openOutputs.isEmpty ? [] : found.keys()) {
      if (named.has(path) || !isWithin(openOutputs, path)) continue;
      if (needed.has(path) && !found.get(path)?.isDirectory()) this.includable.add(path);
      found.delete(path);
    }
    // An undeclared copy that was uploaded before git ignored the file is removed.
    for (const path of withheld)
      if (found.has(path) && !named.has(path) && !manifest.get(path)?.named) found.set(path, undefined);
    const keptByName = [...named, ...withheld.filter((path) => manifest.get(path)?.named)];
    await upload(remoteDir, { found, time, isNeeded }, signal);
    for (const path of keptByName) manifest.markNamed(path);
  }

  /** Scans all that a step with a depfile might include, or as much of it as has changed. */
  private async scanProject(scan: LocalScan, commands: readonly Command[], signal: AbortSignal): Promise<ProjectLook> {
    const made = commands.find((command) => command.madeFiles)?.madeFiles ?? (() => []);
    const isPrivate = await this.privateFiles?.test(made, signal);
    for (const path of this.withheld.size > 0 ? made() : []) {
      const name = this.withheld.get(path);
      if (name) this.includable.add(name);
      this.withheld.delete(path);
    }
    const changes = await this.includable.take();
    if (changes.whole) this.withheld.clear();
    const withheld: string[] = [];
    let count = 0;
    for (const path of changes.matches) {
      if (++count % FILES_AT_ONCE === 0) await setImmediate();
      // A link that git does not ignore can lead to a file that it does.
      const target = isPrivate?.(path) ? undefined : scan.follow(path);
      if (target === undefined || (target !== path && isPrivate?.(target))) {
        withheld.push(target ?? path);
        this.withheld.set(target ?? path, path);
      }
      // A write under another of a file's names causes no event here.
      else if ((scan.found.get(target)?.nlink ?? 0) > 1) this.includable.add(path);
    }
    return { ...changes, withheld };
  }

  private locate(scan: LocalScan, { program, cwd, inputs, outputs }: Command): Located {
    scan.follow(cwd);
    const file = resolve(cwd, program);
    if (program.includes('/') && (!program.startsWith('/') || file.startsWith(`${this.root}/`))) scan.follow(file);
    // An output that is a link here may be replaced, or written through.
    const places = outputs.flatMap((path) => [scan.locate(path), scan.follow(path)]);
    return {
      inputs: inputs.map((path) => scan.follow(path)),
      outputs: new Map(places.map((path) => [path, scan.tree(path)])),
    };
  }
}
