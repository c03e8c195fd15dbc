import { ScriptError } from '../base/errors.ts';
import { isCurrent } from '../loader/compiled.ts';
import type { OwnModules } from '../loader/evaluate.ts';
import type { Script } from '../loader/load.ts';
import { collectAlone, collectApart, type Registry } from '../script/registry.ts';

const CHECK_EVERY_MS = 250;

/** Told when the script's own code takes the thread, which it may never give back, and when that is over. */
export type OnEvaluating = (evaluating: boolean) => void;

/** Loads scripts for a watcher, and gives up on one that is edited before it has finished. */
export class Loading {
  /** One that was given up may go on to declare chains, so later ones must keep theirs apart. */
  private collect = collectAlone;

  constructor(
    private readonly modules: OwnModules,
    private readonly onEvaluating: OnEvaluating,
  ) {}

  load(script: Script, signal: AbortSignal): Promise<void> {
    return script.load(this.modules, (registry, evaluate) => this.evaluate(script, registry, evaluate, signal), true);
  }

  private async evaluate(script: Script, registry: Registry, run: () => unknown, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    let timer: NodeJS.Timeout | undefined;
    this.onEvaluating(true);
    try {
      await new Promise((resolve, reject) => {
        timer = setInterval(() => {
          if (!signal.aborted && isCurrent(script.place.root, script)) return;
          this.collect = collectApart;
          reject(new Overtaken('the build script changed before it had finished'));
        }, CHECK_EVERY_MS);
        this.collect(registry, run).then(resolve, reject);
      });
    } finally {
      clearInterval(timer);
      this.onEvaluating(false);
    }
  }
}

/** No error to show: the script is to be loaded again. */
export class Overtaken extends ScriptError {}
