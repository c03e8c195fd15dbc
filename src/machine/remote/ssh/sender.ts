import { resolve } from 'node:path';
import { Listing } from '../../../disk/listing.ts';
import type { Command } from '../../machine.ts';
import type { Claims } from './claims.ts';
import { isWithin } from './ledger.ts';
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
  private nextSweep = 0;

  constructor(
    private readonly workspace: Workspace,
    private readonly claims: Claims,
    private readonly root: string,
    patterns: readonly string[] = WHOLE_PROJECT,
  ) {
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
    if (discovers) {
      this.includable.refresh();
      for (const path of this.includable.paths) survey.follow(resolve(this.root, path));
    }
    const needed = new Set(survey.found.keys());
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
    await upload(this.workspace, { found, time, isNeeded }, signal);
    return located;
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
