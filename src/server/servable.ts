import type { Call, Step, Task } from '../graph/model.ts';

/**
 * Whether the task does the same in the server as in the client. That rules out the script's own functions, which may
 * keep state or use the process, and all that needs a terminal, a connection or a tracer, or does not end.
 */
export const isServable = (task: Task): boolean => task.steps.every(isPlainStep);

const isPlainStep = ({ spec, calls, machine, discover }: Step): boolean =>
  calls.length > 0 && !spec.service && !machine && !discover && calls.every(isPlainCall);

const isPlainCall = ({ options }: Call): boolean => !options.terminal && !options.pty && !holdsCode(options);

/** Finds callbacks, and streams such as those of `stdin` and `copyStdout`. */
function holdsCode(value: unknown, depth = 2): boolean {
  if (typeof value === 'function') return true;
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return false;
  if (Symbol.asyncIterator in value || 'write' in value || 'getWriter' in value) return true;
  return depth > 0 && Object.values(value).some((each) => holdsCode(each, depth - 1));
}
