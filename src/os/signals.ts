import { errorCode } from '../base/system-errors.ts';

/** Signals a process, or with a negative id a group, and says whether it was there. */
export function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}
