import { type BuildContext, type Command, type Exit, RUN_MARKER } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { stowawaysOf } from './environment.ts';
import type { Fifos } from './fifos.ts';
import type { Groups } from './groups.ts';
import { Outlet } from './outlet.ts';
import { type ShellKind, ShellKinds } from './shell-kind.ts';
import { ShellProcess } from './shell-process.ts';
import { ShellSlot } from './shell-slot.ts';

/**
 * A resident shell for each command that runs at once. Forking Node blocks it for milliseconds;
 * asking a small shell to fork takes one write.
 */
export class ShellPool {
  private readonly idle: ShellSlot[] = [];
  private readonly closing = new Set<Promise<void>>();
  private readonly kinds = new ShellKinds();
  private closed = false;

  constructor(
    private readonly build: BuildContext,
    private readonly groups: Groups,
    private readonly fifos: Fifos,
  ) {}

  /** Resolves to undefined, with nothing run, if the command is beyond a shell or the shell could not start it. */
  async run(file: string, command: Command): Promise<Exit | undefined> {
    const stowaways = suitsShell(command) && stowawaysOf(command);
    const kind = stowaways && this.kinds.carrying(stowaways);
    const slot = kind && this.take(kind);
    if (!slot) return undefined;
    try {
      return await slot.run(file, command);
    } finally {
      if (slot.clean && !this.closed) this.idle.push(slot);
      else this.retire(slot);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const slot of this.idle.splice(0)) this.retire(slot);
    await Promise.all(this.closing);
  }

  private take(kind: ShellKind): ShellSlot | undefined {
    for (let slot = this.idle.pop(); slot; slot = this.idle.pop()) {
      if (slot.kind === kind && slot.clean && slot.intact) return slot;
      this.retire(slot);
    }
    const { crashLog: trail } = this.build;
    const out = Outlet.open(this.fifos);
    const err = out && Outlet.open(this.fifos);
    const shell = err && ShellProcess.start(kind, trail ? { [RUN_MARKER]: trail.marker } : {}, this.groups);
    if (out && err && shell) return new ShellSlot(kind, shell, out, err, trail && RUN_MARKER);
    out?.close();
    err?.close();
    return undefined;
  }

  private retire(slot: ShellSlot): void {
    const closing: Promise<void> = slot.close().then(() => void this.closing.delete(closing));
    this.closing.add(closing);
  }
}

function suitsShell(command: Command): boolean {
  if (command.live || command.tty) return false;
  if (command.stdin && redirectOf(command.stdin) === undefined) return false;
  // The shell's complaint about a program that it cannot start would end up in the file.
  if (redirectOf(command.stderr) !== undefined) return false;
  // A shell drops NUL without a word, and the command would get a different argument.
  for (const arg of command.args) if (arg.includes('\0')) return false;
  return true;
}
