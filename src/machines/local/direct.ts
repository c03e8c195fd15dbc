import { execa, type Options } from 'execa';
import type { Command, Exit } from '../../machine/machine.ts';
import type { Fifos } from '../../os/fifos.ts';
import { politeSignal } from '../../os/interrupt.ts';
import { findOnPath } from '../../os/path-search.ts';
import { toNative } from '../../os/paths.ts';
import { CLOCK_TICK_MS, IS_POSIX } from '../../os/platform.ts';
import { endForeground, endTree } from '../../os/processes.ts';
import { launchOnWindows } from '../../os/windows/launch.ts';
import { Cancellation } from './cancellation.ts';
import { environmentOf } from './environment.ts';
import type { ProcessGroups } from './process-groups.ts';
import { explainStartError, searchPathOf, startError } from './program.ts';
import { attachPty, requirePty } from './pty.ts';
import { Stdio } from './stdio.ts';

/** Starts the command with execa. This is the reference behaviour, which the resident shells must match. */
export async function runDirectly(file: string, command: Command, groups: ProcessGroups, fifos: Fifos): Promise<Exit> {
  const openPty = command.tty === 'pty' ? await requirePty() : undefined;
  if (command.signal.aborted) return { signal: politeSignal(command.signal.reason) };
  const env = environmentOf(command);
  if ([...command.args, ...Object.entries(env).flat()].some((text) => text.includes('\0'))) {
    throw startError('EINVAL', 'an argument or a variable holds a NUL character, which no program can be given');
  }
  // A command on the real terminal stays in the foreground group, which alone may read it and gets Ctrl-C.
  const ownGroup = command.tty !== 'terminal' && IS_POSIX;
  let pid: number | undefined;
  let exit: Exit;
  const cancellation = new Cancellation(command.signal, async (reason) => {
    if (pid !== undefined) await (command.tty === 'terminal' ? endForeground : endTree)(pid, reason);
  });
  const stdio = new Stdio(fifos, cancellation.fail);
  try {
    const pty = openPty && attachPty(openPty, file, command, stdio);
    const [first = file, ...rest] = [...(pty?.prefix ?? []), file, ...command.args];
    const { program, args, verbatim } = IS_POSIX
      ? { program: first, args: rest, verbatim: false }
      : launchOnWindows(file, rest, command.cwd, () => findOnPath('node', searchPathOf(env)));
    const startedAfter = Date.now() - CLOCK_TICK_MS;
    const child = execa(program, args, {
      cwd: toNative(command.cwd),
      windowsVerbatimArguments: verbatim,
      env,
      extendEnv: false,
      detached: ownGroup,
      cleanup: false,
      buffer: false,
      reject: false,
      stdio: stdio.plan(command, command.tty === 'terminal' ? 'inherit' : pty?.slave),
    } as Options);
    pid = child.pid;
    if (pid === undefined) {
      const failure = await child;
      throw explainStartError(failure.cause ?? failure, file, command.cwd);
    }
    const target = ownGroup ? -pid : pid;
    groups.add(target, startedAfter);
    stdio.connect(child.stdio);
    const ended = command.onProcess?.(pid);
    exit = await new Promise((resolve) => {
      child.once('exit', (code, signal) => resolve(signal ? { signal } : { code: code ?? 1 }));
    });
    ended?.();
    cancellation.release();
    // Windows gives a program that was ended by force an ordinary exit code.
    if (!IS_POSIX && cancellation.stopping && exit.code !== 0) exit = { signal: politeSignal(command.signal.reason) };
    await cancellation.stopping;
    groups.release(target);
  } finally {
    cancellation.release();
    await stdio.finish();
  }
  return cancellation.result(exit);
}
