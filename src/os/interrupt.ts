/** How long a command gets between the first signal and SIGKILL. */
export const GRACE_MS = 2000;

/** An abort reason that says how to end commands. With any other reason they get SIGTERM. */
export class Interrupt extends Error {
  /** Set by a second Ctrl-C: stop waiting, and kill. */
  hurried = false;

  constructor(readonly signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`);
  }
}

export function politeSignal(reason: unknown): NodeJS.Signals {
  return reason instanceof Interrupt ? reason.signal : 'SIGTERM';
}

/** Waits until `gone()` is true, and returns false if the grace period ends or a second Ctrl-C comes first. */
export async function waitOutGrace(reason: unknown, gone: () => boolean, grace = GRACE_MS): Promise<boolean> {
  const deadline = Date.now() + grace;
  for (let pause = 1; !gone(); pause = Math.min(pause * 2, 25)) {
    if (Date.now() > deadline || (reason instanceof Interrupt && reason.hurried)) return false;
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
  return true;
}
