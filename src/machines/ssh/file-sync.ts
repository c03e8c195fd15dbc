import { realpathSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirSync } from 'tmp';
import { MachineError } from '../../base/errors.ts';
import { quote } from '../../base/quote.ts';
import { explainDiskError, messageOf } from '../../base/system-errors.ts';
import { unlessAborted } from '../../base/waiting.ts';
import { removeTree } from '../../fs/operations.ts';
import type { BuildContext, Command } from '../../machine/machine.ts';
import { Interrupt } from '../../os/interrupt.ts';
import { dirname } from '../../os/paths.ts';
import type { Host } from '../remote/host.ts';
import type { ScriptResult } from '../remote/run-script.ts';
import { commandScript, NO_FOLDER } from '../remote/scripts.ts';
import { Disconnection } from '../remote/shell.ts';
import { type DownloadRequest, download } from './download.ts';
import { install } from './install.ts';
import { LocalScan } from './local-scan.ts';
import { unknown } from './manifest.ts';
import { OpenOutputs, type Released } from './open-outputs.ts';
import { relocate } from './relocate.ts';
import type { RemoteDir } from './remote-dir.ts';
import type { Located, Sender, Survey } from './sender.ts';

const SAVE_MS = 10_000;

/** Commands whose files go in one transfer. */
interface Batch {
  readonly commands: Command[];
  readonly sent: Promise<readonly Located[]>;
}

/** Runs commands on a host that has copies of the files. It uploads inputs first, and downloads outputs afterwards. */
export class FileSync {
  private readonly openOutputs: OpenOutputs;
  private readonly closed = new AbortController();
  private readonly stamps: string[] = [];
  private running = 0;
  private first: Batch | undefined;
  private batch: Batch | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  private removals = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly host: Host,
    private readonly remoteDir: RemoteDir,
    private readonly build: BuildContext,
    private readonly sender: Sender,
    /** The files of the command that opened the connection, which were looked at meanwhile. */
    first: Survey | undefined,
  ) {
    this.openOutputs = new OpenOutputs(remoteDir.manifest);
    this.first = first && { commands: [...first.commands], sent: this.serialized(() => this.transfer(first)) };
  }

  async run(command: Command): Promise<ScriptResult> {
    const { stdin, stdout, stderr, signal } = command;
    const { tree, folder, manifest } = this.remoteDir;
    const located = await unlessAborted(signal, this.send(command)).catch(this.explain('to', signal));
    for (const [output, contents] of located.outputs) this.openOutputs.take(output, contents);
    const startStamp = this.stamps.pop() ?? `scratch/start-${this.running}`;
    const program = commandScript(relocate(command, tree), tree + this.build.root);
    const script = `true 2>/dev/null > ${quote(`${folder}/${startStamp}`)}\n${program}`;
    let finished = false;
    this.running++;
    try {
      const result = await this.host.run({ text: script, stdin, stdout, stderr, signal });
      if (result.startError === NO_FOLDER) for (const path of manifest.keys()) manifest.set(path, unknown());
      finished = !result.startError && !signal.aborted;
      return result;
    } finally {
      await this.collect(command, located, finished, startStamp).finally(() => {
        this.running--;
        this.stamps.push(startStamp);
      });
    }
  }

  async close(): Promise<void> {
    this.closed.abort();
    await this.queue;
    // If this fails, the next build sends everything again.
    if (this.running === 0) await this.remoteDir.release(AbortSignal.timeout(SAVE_MS)).catch(() => {});
    await this.removals;
  }

  /** Commands that come while a transfer is under way share the next one. */
  private async send(command: Command): Promise<Located> {
    const { first } = this;
    if (first?.commands[0] === command) {
      this.first = undefined;
      return (await first.sent)[0] as Located;
    }
    if (!this.batch) {
      const commands: Command[] = [];
      const sent = this.serialized(async () => {
        this.batch = undefined;
        return this.transfer(await this.sender.survey(commands, this.remoteDir.manifest.doubtful, this.closed.signal));
      });
      this.batch = { commands, sent };
    }
    const index = this.batch.commands.push(command) - 1;
    return (await this.batch.sent)[index] as Located;
  }

  private async transfer(survey: Survey): Promise<readonly Located[]> {
    const { remoteDir, openOutputs } = this;
    await this.sender.send(survey, { remoteDir, openOutputs, othersRunning: this.running > 0 }, this.closed.signal);
    return survey.located;
  }

  private async collect(command: Command, located: Located, finished: boolean, startStamp: string): Promise<void> {
    const released = [...located.outputs.keys()].flatMap((output) => this.openOutputs.release(output, finished) ?? []);
    const wanted = command.signal.reason instanceof Interrupt ? [] : released.filter((each) => each.written);
    // A cancelled stage of a pipeline must still fetch what the later stages wrote.
    const signal = wanted.some((each) => each.shared) ? this.closed.signal : command.signal;
    let fetched = false;
    try {
      if (!finished && wanted.length === 0) return;
      const request = { outputs: wanted.map((each) => each.output), inputs: located.inputs, startStamp };
      await this.fetch(command, wanted, request, signal).catch(this.explain('from', signal));
      fetched = true;
    } finally {
      for (const each of released) {
        if (each.isCurrent() && !(fetched && each.written)) this.remoteDir.manifest.set(each.output, unknown());
        this.openOutputs.close(each);
      }
    }
  }

  private async fetch(
    command: Command,
    wanted: Released[],
    request: DownloadRequest,
    signal: AbortSignal,
  ): Promise<void> {
    // The run's own folder is cleared after a `kill -9`, and is on the project's file system.
    const scratch = this.build.crashLog ? dirname(this.build.crashLog.crashTimeFile) : tmpdir();
    const staging = realpathSync(dirSync({ tmpdir: scratch, prefix: 'tsbuild-fetch', keep: true }).name);
    try {
      const stagedAt = await download(this.remoteDir, request, staging, signal);
      const depfiles = (command.depfiles ?? []).map((path) => new LocalScan().follow(path));
      const isOtherOutput = (path: string): boolean => this.openOutputs.has(path) && !request.outputs.includes(path);
      for (const { output, before, isCurrent } of wanted) {
        const item = { output, before, staged: stagedAt(output), isDepfile: depfiles.includes(output), isOtherOutput };
        await this.serialized(async () => isCurrent() && install(this.remoteDir, item));
      }
    } finally {
      // No step waits for this. `removeTree` also copes with read-only folders.
      const removal = rm(staging, { recursive: true, force: true }).catch(() => removeTree(staging));
      this.removals = Promise.allSettled([this.removals, removal]).then(() => {});
    }
  }

  /** Runs `work` after all earlier work, so that the manifest has one writer at a time. */
  private serialized<T>(work: () => Promise<T>): Promise<T> {
    const done = this.queue.then(work);
    this.queue = done.catch(() => {});
    return done;
  }

  private explain(direction: 'to' | 'from', signal: AbortSignal): (error: unknown) => never {
    return (error) => {
      if (error instanceof Disconnection || error === signal.reason) throw error;
      throw new MachineError(`cannot copy files ${direction} ${this.name}: ${messageOf(explainDiskError(error))}`, {
        cause: error,
        hints: [`the copies are in ${this.remoteDir.folder} there; check the free space on both sides`],
      });
    };
  }
}
