import { Script } from '../loader/load.ts';
import type { Session } from './session.ts';

/** How long a watcher, which has no end to wait for, gives the script to execute a late chain. */
const GRACE_MS = 500;

export const LEFT_WORK =
  'the build script left a timer, a request or a process running, and a chain that it declares is too late: await it, or unref() it';

/** Fails the command if a chain came too late for its build and nothing has executed it. */
export function reportLateChainsAtEnd(session: Session): void {
  Script.onLate = (late) => {
    session.lastError = () => late.take();
  };
}

/** The same for a watcher, which tells of it and goes on. */
export function reportLateChainsSoon(session: Session): void {
  Script.onLate = (late) => {
    const report = (): void => {
      const error = late.take();
      if (error) session.report(error);
    };
    setTimeout(report, GRACE_MS).unref();
  };
}
