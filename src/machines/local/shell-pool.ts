import { type BuildContext, type Command, type Exit, RUN_MARKER } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import type { Fifos } from '../../os/fifos.ts';
import { runUtility, systemPath } from '../../os/spawn.ts';
import { BASH, SYSTEM_SHELL } from '../../os/system-shell.ts';
import { unexportableVars } from './environment.ts';
import { FifoReader } from './output.ts';
import type { ProcessGroups } from './process-groups.ts';
import { type ShellKind, ShellProcess } from './shell-process.ts';
import { ShellSlot } from './shell-slot.ts';

/**
 * A fast path for POSIX systems, with one resident shell for each command that runs at once. Forking Node blocks it for
 * milliseconds, while asking a small shell to fork takes one write.
 */
export class ShellPool {
  private readonly idle: ShellSlot[] = [];
  private readonly closing = new Set<Promise<void>>();
  private readonly kinds = new Map<string, ShellKind | undefined>();
  private closed = false;

  constructor(
    private readonly build: BuildContext,
    private readonly groups: ProcessGroups,
    private readonly fifos: Fifos,
  ) {}

  /** Resolves to undefined, with nothing run, if a shell is unsuitable for the command or could not start it. */
  async run(file: string, command: Command): Promise<Exit | undefined> {
    const variables = suitsShell(command) && unexportableVars(command);
    const kind = variables && this.kindFor(variables);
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

  private kindFor(variables: Command['env']): ShellKind | undefined {
    const key = JSON.stringify(variables);
    if (!this.kinds.has(key)) this.kinds.set(key, chooseShell(variables));
    return this.kinds.get(key);
  }

  private take(kind: ShellKind): ShellSlot | undefined {
    for (let slot = this.idle.pop(); slot; slot = this.idle.pop()) {
      if (slot.kind === kind && slot.clean && slot.intact) return slot;
      this.retire(slot);
    }
    const { crashLog } = this.build;
    const out = FifoReader.open(this.fifos);
    const err = out && FifoReader.open(this.fifos);
    const shell = err && ShellProcess.start(kind, crashLog ? { [RUN_MARKER]: crashLog.marker } : {}, this.groups);
    if (out && err && shell) return new ShellSlot(kind, shell, out, err, crashLog && RUN_MARKER);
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
  // If the program could not start, the shell's error message would end up in the file.
  if (redirectOf(command.stderr) !== undefined) return false;
  // A shell silently drops NUL, so the command would get a different argument.
  return !command.args.some((arg) => arg.includes('\0'));
}

/** Chooses a shell that passes on these variables, which it cannot export itself. Undefined if there is none. */
function chooseShell(env: Command['env']): ShellKind | undefined {
  if (Object.keys(env).length === 0) return { program: SYSTEM_SHELL, args: [], env };
  // dash drops such variables. bash passes most of them on, and with -p reads none as a function or an option.
  const bash = { program: BASH, args: ['-p'], env };
  const options = { argv0: 'sh', cwd: '/', env: { ...env, PATH: systemPath() } };
  const seen = `\n${runUtility(bash.program, [...bash.args, '-c', '(exec env)'], options).stdout}`;
  return Object.entries(env).every(([name, value]) => seen.includes(`\n${name}=${value}\n`)) ? bash : undefined;
}
