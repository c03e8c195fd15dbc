import type { Screen, Stream } from '../report/screen.ts';

/**
 * Sends what the script prints through the screen: it stays in order with our own lines, is not cut off at exit,
 * and keeps clear of the progress bar. `stdoutTo` is stderr where stdout carries data that was asked for.
 */
export function routeScriptOutput(screen: Screen, stdoutTo: Stream): void {
  route(screen, 'stdout', stdoutTo);
  route(screen, 'stderr', 'stderr');
}

/** Node sets a stream up when it is first asked for, which most builds never do. */
function route(screen: Screen, name: Stream, target: Stream): void {
  const create = Object.getOwnPropertyDescriptor(process, name)?.get;
  let stream: NodeJS.WriteStream | undefined;
  const write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    const encoding = typeof rest[0] === 'string' ? (rest[0] as BufferEncoding) : undefined;
    screen.write(target, typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
    const done = rest.at(-1);
    if (typeof done === 'function') process.nextTick(done, null);
    return true;
  };
  if (!create) return;
  Object.defineProperty(process, name, {
    get: () => {
      stream ??= Object.assign(create.call(process), { write });
      return stream;
    },
  });
}
