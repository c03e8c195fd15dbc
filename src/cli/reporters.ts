import { accessSync, constants, mkdirSync } from 'node:fs';
import type { Reporter } from '../events/events.ts';
import { tryStat } from '../fs/operations.ts';
import { dirname, resolve } from '../os/paths.ts';
import { ProgressBar } from '../report/progress-bar.ts';
import { TextReporter } from '../report/text.ts';
import type { Request } from './request.ts';
import type { Session } from './session.ts';
import type { Shutdown } from './shutdown.ts';

/** The reporters that a request asks for. `keys` says that `--watch` listens to the keyboard. */
export async function chooseReporters(
  request: Request,
  { screen, root, shutdown }: Session,
  cwd: string,
  keys: boolean,
): Promise<Reporter[]> {
  const { mode } = request;
  const [json, silent] = [request.has('json'), request.has('silent')];
  const reporters: Reporter[] = [backpressure(shutdown)];
  const trace = request.value('trace');
  if (trace !== undefined) {
    const { checkTracePath, TraceReporter } = await import('../report/trace.ts');
    checkTracePath(resolve(cwd, trace));
    reporters.push(new TraceReporter(writable(resolve(cwd, trace)), json || silent ? undefined : screen));
  }
  if (json) return [...reporters, new (await import('../report/json.ts')).JsonReporter(screen)];

  const planning = mode !== 'build' && mode !== 'watch' && mode !== 'audit';
  const { CI, TERM } = process.env;
  const bar = screen.terminal.stderr && TERM !== 'dumb' && !CI && !silent && !planning;
  if (bar) reporters.push(new ProgressBar(screen));
  const text = new TextReporter(screen, {
    verbose: request.has('verbose'),
    silent,
    explain: request.has('explain'),
    planning,
    bar,
    idle: mode === 'watch' ? `watching for changes${keys ? ' (Enter rebuilds, q quits)' : ''}` : undefined,
    root: root === cwd ? undefined : root,
  });
  return [...reporters, text];
}

/** Pauses events while the reader of our output is behind. It must be closed before the reporters that print. */
function backpressure(shutdown: Shutdown): Reporter {
  let flushEvents: (() => void) | undefined;
  return {
    onEvent() {},
    attach(flush) {
      flushEvents = flush;
    },
    backlog: (limit) => shutdown.screen.queue.backlog(limit),
    close() {
      shutdown.finishWriting();
      flushEvents?.();
    },
  };
}

/** Throws if the trace cannot be written, so that the user learns it before a long build. */
function writable(path: string): string {
  const stats = tryStat(path);
  mkdirSync(dirname(path), { recursive: true });
  accessSync(stats ? path : dirname(path), constants.W_OK);
  return path;
}
