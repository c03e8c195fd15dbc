import { BOOLEAN, COUNT, FUNCTION, type Rules } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import type { Result, Settings } from '../engine/settings.ts';
import { EventBus } from '../events/event-bus.ts';
import type { BuildEvent } from '../events/events.ts';
import { tryRealpath, tryStat } from '../fs/operations.ts';
import { resolve } from '../os/paths.ts';
import { MACHINE } from '../script/option-rules.ts';
import type { BuildOptions } from './options.ts';

export const RUNNING_RULES: Rules = {
  machine: MACHINE,
  jobs: COUNT,
  dryRun: BOOLEAN,
  signal: ['an AbortSignal', (value) => value instanceof AbortSignal],
  onEvent: FUNCTION,
};

export function realFolder(path = '.'): string {
  const real = tryRealpath(path);
  if (real === undefined || !tryStat(real)?.isDirectory()) throw new ScriptError(`there is no folder ${resolve(path)}`);
  return real;
}

/** One call of the library: its options as the engine takes them, and the engine's result as a caller expects it. */
export class LibraryCall {
  readonly events: EventBus;
  /** What a dry run printed. */
  script = '';
  private readonly controller = new AbortController();

  constructor(private readonly options: BuildOptions) {
    if (process.versions.bun) throw new ScriptError('tsbuild needs Node, and does not work under Bun');
    const onEvent = (event: BuildEvent): void => {
      if (event.type === 'step-plan') this.script += event.lines.map((line) => `${line}\n`).join('');
      options.onEvent?.(event);
    };
    // The abort is deferred, because the engine may be in the middle of a change of state.
    const onError = (error: unknown): void => queueMicrotask(() => this.controller.abort(error));
    this.events = new EventBus([{ onEvent, wantsSkips: options.onEvent !== undefined }], onError);
  }

  /** Rejects with the first failure, or with the reason of an abort. */
  async run(cwd: string, work: (settings: Settings) => Promise<Result>): Promise<Result> {
    const { targets = [], jobs, keepGoing = false, force = false, dryRun, signal: outer } = this.options;
    const { signal } = this.controller;
    const abort = (): void => queueMicrotask(() => this.controller.abort(outer?.reason));
    outer?.throwIfAborted();
    outer?.addEventListener('abort', abort);
    try {
      const result = await work({
        targets,
        cwd,
        mode: dryRun ? 'dry-run' : 'build',
        jobs,
        keepGoing,
        force,
        signal,
        colour: false,
      });
      signal.throwIfAborted();
      if (result.errors[0]) throw result.errors[0];
      return result;
    } finally {
      outer?.removeEventListener('abort', abort);
    }
  }
}
