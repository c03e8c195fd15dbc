import { ScriptError } from '../base/errors.ts';
import { tryStat } from '../fs/operations.ts';
import { isCurrent } from '../loader/compiled.ts';
import type { OwnModules } from '../loader/evaluate.ts';
import type { Script } from '../loader/load.ts';
import { collectAlone, collectApart, type Registry } from '../script/registry.ts';

const CHECK_EVERY_MS = 250;

/** Is called when the script's own code starts to run, which may never end, and again when it has ended. */
export type OnEvaluating = (evaluating: boolean) => void;

/** Loads scripts for a watcher, and gives up on one that is edited before it has finished. */
export class Loading {
  /** A script that was given up may go on to declare chains, so later ones must then keep theirs apart. */
  private collect = collectAlone;

  private readonly env = { ...process.env };

  constructor(
    private readonly modules: OwnModules,
    private readonly onEvaluating: OnEvaluating,
  ) {}

  /** Each script starts from the directory and the variables that the first one had. */
  load(script: Script, signal: AbortSignal): Promise<void> {
    for (const name in process.env) if (!(name in this.env)) delete process.env[name];
    Object.assign(process.env, this.env);
    const { root } = script.place;
    if (!tryStat(root))
      throw new ScriptError(`the root ${root} is gone`, { hints: ['put it back, or restart tsbuild'] });
    process.chdir(root);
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

/** Thrown when the script changes while it loads. It is not shown, and the script is loaded again. */
export class Overtaken extends ScriptError {}
