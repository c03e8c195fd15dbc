import { onAbort, within } from '../../base/waiting.ts';
import type { Command } from '../../machine/machine.ts';
import type { ClientCommand } from './client.ts';
import { type RemoteScript, runScript, type ScriptResult } from './run-script.ts';
import { commandScript, WORKER } from './scripts.ts';
import { Disconnection, Shell } from './shell.ts';
import { RemoteSupervisor, TERMINATE_MS } from './supervisor.ts';

/** How long a finished script waits for its shell to be free, which spares the next script from opening one. */
const REUSE_MS = 50;
/** How long to wait for the supervisor to die too, since a host that shuts down signals its processes one by one. */
const SHUTDOWN_MS = 300;
const SHUTDOWN_STATUSES = new Set([128 + 1, 128 + 9, 128 + 15]);

/**
 * One computer or container. Opening a shell there costs from 10 to 200 ms, so each shell runs one script after
 * another. A shell is not reused after a script with stdin.
 */
export class Host {
  /** Set once the host is gone. */
  disconnection: Disconnection | undefined;
  /** Set once a shell could not be opened. */
  refusal: Disconnection | undefined;
  private readonly shells = new Set<Shell>();
  private readonly idle = new Set<Shell>();

  /** `first` starts the supervisor's shell, and `more` starts each shell that runs scripts. */
  static async open(first: ClientCommand, more: ClientCommand, signal: AbortSignal): Promise<Host> {
    return new Host(await RemoteSupervisor.open(new Shell(first), signal), more);
  }

  private constructor(
    readonly supervisor: RemoteSupervisor,
    private readonly clientCommand: ClientCommand,
  ) {
    void supervisor.gone.then((disconnection) => {
      this.disconnection ??= disconnection;
      for (const shell of this.shells) void shell.close(0);
    });
  }

  /** After an abort it settles only once the script's processes are gone. */
  async run(script: RemoteScript): Promise<ScriptResult> {
    const shell = await this.take(script.signal);
    let ending: Promise<void> | undefined;
    let failure: { readonly error: unknown } | undefined;
    let settled = false;
    const end = (reason: unknown): void => {
      if (!settled) ending ??= this.supervisor.end(shell.pid, reason).then(() => this.discard(shell, TERMINATE_MS));
    };
    this.supervisor.watch(shell.pid, true);
    const running = runScript(shell, script, (error) => {
      failure ??= { error };
      end(error);
    });
    const stopListening = onAbort(script.signal, () => end(script.signal.reason));
    const result = await running.catch((error: Disconnection) => error);
    if (result instanceof Error) end(result);
    settled = true;
    stopListening();
    await ending;
    this.supervisor.watch(shell.pid, false);
    if (!ending) await this.putBack(shell, script);
    if (failure) throw failure.error;
    if (result instanceof Error) throw script.signal.reason ?? this.disconnection ?? result;
    if (!ending && SHUTDOWN_STATUSES.has(result.status)) await this.checkAlive();
    return result;
  }

  /** Runs a command on a host that sees the local files under the same paths. */
  runInPlace(command: Command): Promise<ScriptResult> {
    const { stdin, stdout, stderr, signal } = command;
    return this.run({ text: commandScript(command, command.build.root), stdin, stdout, stderr, signal });
  }

  /** Closes every shell, and returns whether the supervisor's client exited with code 0. */
  async close(): Promise<boolean> {
    this.disconnection ??= new Disconnection('the connection was closed');
    await Promise.all([...this.shells].map((shell) => this.discard(shell, this.idle.has(shell) ? TERMINATE_MS : 0)));
    await this.supervisor.shell.close(2 * TERMINATE_MS);
    return (await this.supervisor.shell.client.exited) === 0;
  }

  private async take(signal: AbortSignal): Promise<Shell> {
    signal.throwIfAborted();
    if (this.disconnection) throw this.disconnection;
    for (const shell of this.idle) {
      this.idle.delete(shell);
      return shell;
    }
    const shell = new Shell(this.clientCommand);
    this.shells.add(shell);
    void shell.client.exited.then(() => {
      if (this.idle.has(shell)) void this.discard(shell, 0);
    });
    await shell.handshake(WORKER, signal).catch((error) => {
      this.shells.delete(shell);
      if (!signal.aborted) this.refusal ??= error;
      throw signal.reason ?? this.disconnection ?? error;
    });
    return shell;
  }

  private async putBack(shell: Shell, script: RemoteScript): Promise<void> {
    const free = Promise.all([shell.stdout.next(), shell.stderr.next()]).then((marks) => {
      if (script.stdin || this.disconnection || marks.includes(undefined)) void this.discard(shell, TERMINATE_MS);
      else this.idle.add(shell);
    });
    if (!script.stdin) await within(REUSE_MS, free);
  }

  private async discard(shell: Shell, timeoutMs: number): Promise<void> {
    this.idle.delete(shell);
    await shell.close(timeoutMs);
    this.shells.delete(shell);
  }

  private async checkAlive(): Promise<void> {
    await within(SHUTDOWN_MS, this.supervisor.gone);
    await within(2 * TERMINATE_MS, this.supervisor.request(':'));
    if (this.disconnection) throw this.disconnection;
  }
}
