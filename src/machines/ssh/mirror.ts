import { mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { MachineError } from '../../base/errors.ts';
import { explainDiskError, messageOf } from '../../base/system-errors.ts';
import { unlessAborted } from '../../base/waiting.ts';
import { removeTree } from '../../fs/operations.ts';
import type { BuildContext, Command } from '../../machine/machine.ts';
import { quote } from '../../machine/shell-words.ts';
import { Interrupt } from '../../os/interrupt.ts';
import type { Host } from '../remote/host.ts';
import type { Outcome } from '../remote/job.ts';
import { commandScript, NO_FOLDER } from '../remote/scripts.ts';
import { Disconnection } from '../remote/shell.ts';
import { Claims, type Released } from './claims.ts';
import { download, type Harvest } from './download.ts';
import { install } from './install.ts';
import { unknown } from './ledger.ts';
import { relocate } from './relocate.ts';
import { type Located, Sender } from './sender.ts';
import { Survey } from './survey.ts';
import type { Workspace } from './workspace.ts';

const SAVE_MS = 10_000;

/** Runs commands on a host that has copies of our files: inputs go over first, and outputs come back after. */
export class Mirror {
  private readonly sender: Sender;
  private readonly claims: Claims;
  private readonly closed = new AbortController();
  private readonly stamps: string[] = [];
  private running = 0;
  private batch: { readonly commands: Command[]; readonly sent: Promise<Located[]> } | undefined;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly host: Host,
    private readonly workspace: Workspace,
    private readonly build: BuildContext,
    send: readonly string[] | undefined,
  ) {
    this.claims = new Claims(workspace.ledger);
    this.sender = new Sender(workspace, this.claims, build.root, send);
  }

  async run(command: Command): Promise<Outcome> {
    const { stdin, stdout, stderr, signal } = command;
    const { tree, folder, ledger } = this.workspace;
    const located = await unlessAborted(signal, this.send(command)).catch(this.explain('to', signal));
    for (const [output, contents] of located.outputs) this.claims.take(output, contents);
    const startStamp = this.stamps.pop() ?? `scratch/start-${this.running}`;
    const program = commandScript(relocate(command, tree), tree + this.build.root);
    const script = `true 2>/dev/null > ${quote(`${folder}/${startStamp}`)}\n${program}`;
    let finished = false;
    this.running++;
    try {
      const outcome = await this.host.run({ script, stdin, stdout, stderr, signal });
      if (outcome.refusal === NO_FOLDER) for (const path of ledger.keys()) ledger.set(path, unknown());
      finished = !outcome.refusal && !signal.aborted;
      return outcome;
    } finally {
      await this.collect(command, located, finished, startStamp).finally(() => {
        this.running--;
        this.stamps.push(startStamp);
      });
    }
  }

  async close(): Promise<void> {
    this.closed.abort();
    await this.turn;
    // If this fails, the next build sends everything again.
    if (this.running === 0) await this.workspace.release(AbortSignal.timeout(SAVE_MS)).catch(() => {});
  }

  /** Commands that come while a transfer is under way share the next one. */
  private async send(command: Command): Promise<Located> {
    if (!this.batch) {
      const commands: Command[] = [];
      const sent = this.inTurn(() => {
        this.batch = undefined;
        return this.sender.send(commands, this.running > 0, this.closed.signal);
      });
      this.batch = { commands, sent };
    }
    const index = this.batch.commands.push(command) - 1;
    return (await this.batch.sent)[index] as Located;
  }

  private async collect(command: Command, located: Located, finished: boolean, startStamp: string): Promise<void> {
    const released = [...located.outputs.keys()].flatMap((output) => this.claims.release(output, finished) ?? []);
    const wanted = command.signal.reason instanceof Interrupt ? [] : released.filter((each) => each.written);
    // A stage that is cut off must still fetch what the stages after it wrote.
    const signal = wanted.some((each) => each.shared) ? this.closed.signal : command.signal;
    let fetched = false;
    try {
      if (!finished && wanted.length === 0) return;
      const harvest = { outputs: wanted.map((each) => each.output), inputs: located.inputs, startStamp };
      await this.fetch(command, wanted, harvest, signal).catch(this.explain('from', signal));
      fetched = true;
    } finally {
      for (const each of released) {
        if (each.isCurrent() && !(fetched && each.written)) this.workspace.ledger.set(each.output, unknown());
        this.claims.close(each);
      }
    }
  }

  private async fetch(command: Command, wanted: Released[], harvest: Harvest, signal: AbortSignal): Promise<void> {
    // The run's own folder is cleared after a `kill -9`, and is on the project's file system.
    const scratch = this.build.crashLog ? dirname(this.build.crashLog.crashTimeFile) : tmpdir();
    const staging = realpathSync(mkdtempSync(`${scratch}/tsbuild-fetch-`));
    try {
      await download(this.workspace, harvest, staging, signal);
      const depfiles = (command.depfiles ?? []).map((path) => new Survey().follow(path));
      const isOthers = (path: string): boolean => this.claims.has(path) && !harvest.outputs.includes(path);
      for (const { output, before, isCurrent } of wanted) {
        const delivery = { output, before, staging, isDepfile: depfiles.includes(output), isOthers };
        await this.inTurn(async () => isCurrent() && install(this.workspace, delivery));
      }
    } finally {
      removeTree(staging);
    }
  }

  /** One change to the ledger at a time. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.turn.then(work);
    this.turn = done.catch(() => {});
    return done;
  }

  private explain(direction: 'to' | 'from', signal: AbortSignal): (error: unknown) => never {
    return (error) => {
      if (error instanceof Disconnection || error === signal.reason) throw error;
      throw new MachineError(`cannot copy files ${direction} ${this.name}: ${messageOf(explainDiskError(error))}`, {
        cause: error,
        hints: [`the copies are in ${this.workspace.folder} there; check the free space on both sides`],
      });
    };
  }
}
