import { Listing } from '../../fs/listing.ts';
import type { Command } from '../../machine/machine.ts';
import { resolve } from '../../os/paths.ts';
import { LocalScan } from './local-scan.ts';
import { isWithin } from './manifest.ts';
import type { OpenOutputs } from './open-outputs.ts';
import { PrivateFiles } from './private-files.ts';
import type { RemoteDir } from './remote-dir.ts';
import { upload } from './upload.ts';

const WHOLE_PROJECT = ['**', '!**/node_modules/**'];
/** The search for stale copies that no command needs is spaced out to take at most a twentieth of the time. */
const SWEEP_SHARE = 20;

/** The real paths of a command's files. */
export interface Located {
  readonly inputs: readonly string[];
  /** For each output, what lies at and under it here. */
  readonly outputs: ReadonlyMap<string, readonly string[]>;
}

/** Decides what must be on the host before commands start there. */
export class Sender {
  private readonly includable: Listing;
  /** Undefined if the `send` option says what is uploaded. */
  private readonly privateFiles: PrivateFiles | undefined;
  private nextSweep = 0;

  constructor(
    private readonly remoteDir: RemoteDir,
    private readonly openOutputs: OpenOutputs,
    private readonly root: string,
    send: readonly string[] | undefined,
  ) {
    const patterns = send ?? WHOLE_PROJECT;
    this.privateFiles = send ? undefined : new PrivateFiles(root);
    const include = patterns.filter((pattern) => !pattern.startsWith('!'));
    const exclude = patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => pattern.slice(1));
    this.includable = new Listing(root, { include, exclude, dot: false, dir: '' });
  }

  /** With `othersRunning`, stale copies are replaced and not removed, since a running command may be reading them. */
  async send(commands: readonly Command[], othersRunning: boolean, signal: AbortSignal): Promise<Located[]> {
    const { manifest } = this.remoteDir;
    const time = Date.now();
    const scan = new LocalScan();
    const located = commands.map((command) => this.locate(scan, command));
    const named = new Set(scan.found.keys());
    // A step with a depfile may include different files this time, so all that it could include are kept up to date.
    const discovers = commands.some((command) => command.depfiles?.length);
    const withheld = discovers ? await this.scanProject(scan, commands, signal) : [];
    const needed = new Set(scan.found.keys());
    for (const path of withheld) if (!named.has(path)) needed.delete(path);
    const isFolder = (path: string): boolean => scan.found.get(path)?.isDirectory() ?? false;
    const listsFolders = located.some(({ inputs, outputs }) => [...inputs, ...outputs.keys()].some(isFolder));
    if (discovers || listsFolders || time >= this.nextSweep) {
      const start = Date.now();
      for (const path of manifest.keys()) scan.locate(path);
      this.nextSweep = time + SWEEP_SHARE * (Date.now() - start);
    }
    const isNeeded = (path: string): boolean => needed.has(path) || (othersRunning && !!manifest.get(path)?.content);
    // Outputs that a running command is writing on the host are left alone.
    const found = new Map([...scan.found].filter(([path]) => named.has(path) || !isWithin(this.openOutputs, path)));
    // An undeclared copy that was uploaded before git ignored the file is removed.
    for (const path of withheld)
      if (found.has(path) && !named.has(path) && !manifest.get(path)?.named) found.set(path, undefined);
    const keptByName = [...named, ...withheld.filter((path) => manifest.get(path)?.named)];
    await upload(this.remoteDir, { found, time, isNeeded }, signal);
    for (const path of keptByName) {
      const copy = manifest.get(path);
      if (copy) copy.named = true;
    }
    return located;
  }

  /** Scans all that a step with a depfile might include, and returns the private files, which must not be uploaded. */
  private async scanProject(scan: LocalScan, commands: readonly Command[], signal: AbortSignal): Promise<string[]> {
    const made = commands.find((command) => command.madeFiles)?.madeFiles ?? (() => []);
    const isPrivate = await this.privateFiles?.test(made, signal);
    const withheld: string[] = [];
    this.includable.refresh();
    for (const name of this.includable.paths) {
      const path = resolve(this.root, name);
      if (isPrivate?.(path)) {
        withheld.push(path);
        continue;
      }
      // A link that git does not ignore can lead to a file that it does.
      const target = scan.follow(path);
      if (target !== path && isPrivate?.(target)) withheld.push(target);
    }
    return withheld;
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
