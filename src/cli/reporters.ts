import type { Reporter } from '../events/events.ts';
import { type TextOptions, TextReporter } from '../reporters/text.ts';
import type { Request } from './request.ts';
import type { Session } from './session.ts';

/** The reporters that a request asks for. */
export async function chooseReporters(request: Request, { screen, root }: Session, cwd: string): Promise<Reporter[]> {
  const { mode } = request;
  if (request.has('json')) return [new (await import('../reporters/json.ts')).JsonReporter(screen)];
  const options: TextOptions = {
    verbose: request.has('verbose'),
    silent: request.has('silent'),
    explain: request.has('explain'),
    planning: mode !== 'build' && mode !== 'watch' && mode !== 'audit',
    bar: false,
    idle: mode === 'watch' ? 'watching for changes' : undefined,
    root: root === cwd ? undefined : root,
  };
  return [new TextReporter(screen, options)];
}
