import { resolve } from 'node:path';
import { Listing } from '../../fs/listing.ts';
import type { Command } from '../../machine/machine.ts';
import type { Claims } from './claims.ts';
import { isWithin } from './ledger.ts';
import { PrivateFiles } from './private-files.ts';
import { Survey } from './survey.ts';
import { upload } from './upload.ts';
import type { Workspace } from './workspace.ts';

const WHOLE_PROJECT = ['**', '!**/node_modules/**'];
/** Looking for stale copies that no command has asked for may take one part in this many of the time. */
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
  /** Undefined where the script's own patterns say what goes over. */
  private readonly privateFiles: PrivateFiles | undefined;
  private nextSweep = 0;

  constructor(
    private readonly workspace: Workspace,
    private readonly claims: Claims,
    private readonly root: string,
    send: readonly string[] | undefined,
  ) {
    const patterns = send ?? WHOLE_PROJECT;
    this.privateFiles = send ? undefined : new PrivateFiles(root);
    const include = patterns.filter((pattern) => !pattern.startsWith('!'));
    const exclude = patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => pattern.slice(1));
    this.includable = new Listing(root, { include, exclude, dot: false, dir: '' });
  }

  /** `othersRunning` keeps stale copies from being removed under a running command: they are replaced instead. */
  async send(commands: readonly Command[], othersRunning: boolean, signal: AbortSignal): Promise<Located[]> {
    const { ledger } = this.workspace;
    const time = Date.now();
    const survey = new Survey();
    const located = commands.map((command) => this.locate(survey, command));
    const named = new Set(survey.found.keys());
    // The last depfile is no guide to what the next run includes, so everything that it could is kept equal.
    const discovers = commands.some((command) => command.depfiles?.length);
    const withheld = discovers ? await this.surveyProject(survey, commands, signal) : [];
    const needed = new Set(survey.found.keys());
    for (const path of withheld) if (!named.has(path)) needed.delete(path);
    const isFolder = (path: string): boolean => survey.found.get(path)?.isDirectory() ?? false;
    const listsFolders = located.some(({ inputs, outputs }) => [...inputs, ...outputs.keys()].some(isFolder));
    if (discovers || listsFolders || time >= this.nextSweep) {
      const start = Date.now();
      for (const path of ledger.keys()) survey.locate(path);
      this.nextSweep = time + SWEEP_SHARE * (Date.now() - start);
    }
    const isNeeded = (path: string): boolean => needed.has(path) || (othersRunning && !!ledger.get(path)?.content);
    // What a running command is writing over there is its own affair.
    const found = new Map([...survey.found].filter(([path]) => named.has(path) || !isWithin(this.claims, path)));
    // A copy that went over unasked, before git ignored it, is removed.
    for (const path of withheld)
      if (found.has(path) && !named.has(path) && !ledger.get(path)?.named) found.set(path, undefined);
    const keptByName = [...named, ...withheld.filter((path) => ledger.get(path)?.named)];
    await upload(this.workspace, { found, time, isNeeded }, signal);
    for (const path of keptByName) {
      const copy = ledger.get(path);
      if (copy) copy.named = true;
    }
    return located;
  }

  /** Looks at all that a step with a depfile might include, and returns the paths that must not go over for that. */
  private async surveyProject(survey: Survey, commands: readonly Command[], signal: AbortSignal): Promise<string[]> {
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
      const target = survey.follow(path);
      if (target !== path && isPrivate?.(target)) withheld.push(target);
    }
    return withheld;
  }

  private locate(survey: Survey, { program, cwd, inputs, outputs }: Command): Located {
    survey.follow(cwd);
    const file = resolve(cwd, program);
    if (program.includes('/') && (!program.startsWith('/') || file.startsWith(`${this.root}/`))) survey.follow(file);
    // An output that is a link here may be replaced, or written through.
    const places = outputs.flatMap((path) => [survey.locate(path), survey.follow(path)]);
    return {
      inputs: inputs.map((path) => survey.follow(path)),
      outputs: new Map(places.map((path) => [path, survey.tree(path)])),
    };
  }
}
