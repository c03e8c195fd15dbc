import { execa, type Options } from 'execa';
import type { Command, Exit } from '../../machine/machine.ts';
import { endForeground } from '../../os/foreground.ts';
import { politeSignal } from '../../os/interrupt.ts';
import { endTree } from '../../os/processes.ts';
import { environmentOf } from './environment.ts';
import type { Fifos } from './fifos.ts';
import type { Groups } from './groups.ts';
import { explainStartError, startError } from './start-errors.ts';
import { Supervision } from './supervision.ts';
import { Wiring } from './wiring.ts';

/** Starts the command from Node. That is slower than a resident shell, and can give a command anything. */
export async function runDirectly(file: string, command: Command, groups: Groups, fifos: Fifos): Promise<Exit> {
  const openPty = command.tty === 'pty' ? await (await import('./pty.ts')).loadPty() : undefined;
  if (command.signal.aborted) return { signal: politeSignal(command.signal.reason) };
  const env = environmentOf(command);
  if ([...command.args, ...Object.entries(env).flat()].some((text) => text.includes('\0'))) {
    throw startError('EINVAL', 'an argument or a variable holds a NUL character, which no program can be given');
  }
  // Only the terminal's foreground group may read it, and only that group gets Ctrl-C.
  const ownGroup = command.tty !== 'terminal' && process.platform !== 'win32';
  let pid: number | undefined;
  let exit: Exit;
  const supervision = new Supervision(command.signal, async (reason) => {
    if (pid !== undefined) await (command.tty === 'terminal' ? endForeground : endTree)(pid, reason);
  });
  const wiring = new Wiring(fifos, supervision.fail);
  try {
    const pty = openPty?.(file, command, wiring, supervision.fail);
    const stdio = wiring.plan(command, command.tty === 'terminal' ? 'inherit' : pty?.fd);
    const child = execa(pty?.file ?? file, pty?.args ?? command.args, {
      cwd: command.cwd,
      env,
      extendEnv: false,
      detached: ownGroup,
      cleanup: false,
      buffer: false,
      reject: false,
      stdio,
    } as Options);
    pid = child.pid;
    if (pid === undefined) {
      const failure = await child;
      throw explainStartError(failure.cause ?? failure, file, command.cwd);
    }
    const target = ownGroup ? -pid : pid;
    groups.add(target);
    wiring.connect(child.stdio);
    exit = await new Promise((resolve) => {
      child.once('exit', (code, signal) => resolve(signal ? { signal } : { code: code ?? 1 }));
    });
    supervision.release();
    await supervision.stopping;
    groups.release(target);
  } finally {
    supervision.release();
    await wiring.finish();
  }
  return supervision.verdict(exit);
}
