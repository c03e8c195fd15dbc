import { ScriptError } from '../base/errors.ts';
import { exitStatus } from '../cli/modes.ts';
import { loadProject } from '../cli/project.ts';
import { chooseReporters } from '../cli/reporters.ts';
import { Request } from '../cli/request.ts';
import { Session } from '../cli/session.ts';
import { configured, overridesOf, settingsOf } from '../cli/settings.ts';
import { enterRoot, replaceVariables, takeVariables, workingDirectory } from '../cli/surroundings.ts';
import { Engine } from '../engine/engine.ts';
import { chooseGoals } from '../engine/goals.ts';
import { buildGoals } from '../engine/run-once.ts';
import type { Settings, Shortcut } from '../engine/settings.ts';
import { EventBus } from '../events/event-bus.ts';
import type { Task } from '../graph/model.ts';
import { findScript, type ScriptPlace } from '../loader/find.ts';
import { inheritance } from '../os/inheritance.ts';
import type { Checked } from '../skip/check.ts';
import { LastBuild } from '../skip/last-build.ts';
import { shortcutFor } from '../skip/shortcut.ts';
import { RecordStore } from '../state/record-store.ts';
import type { Caller } from './caller.ts';
import { isServable } from './servable.ts';
import type { WatchedSnapshots } from './watched-snapshots.ts';

/** An evaluated script. It serves for as long as its snapshot, and those that follow from that one, hold. */
interface Evaluation {
  readonly project: Awaited<ReturnType<typeof loadProject>>;
  readonly goals: readonly Task[];
  readonly snapshot: Pick<Checked['snapshot'], 'outline'> & { readonly key: string };
  /** The client's variables, which the graph's commands inherit, and what the script made of them. */
  readonly given: string;
  readonly env: NodeJS.ProcessEnv;
  /** The indexes of the tasks that only a client can run. */
  readonly unservable: ReadonlySet<number>;
}

class Declined extends ScriptError {}

/**
 * Answers the requests for which the last build's snapshot holds, with the same code as the command but with the graph
 * and the records kept in memory. A script with a snapshot is known to be pure, so it can be evaluated here unnoticed.
 */
export class Builder {
  private readonly inheritance = inheritance();
  private records: RecordStore;
  private evaluation: Evaluation | undefined;

  constructor(
    private readonly root: string,
    private readonly snapshots: WatchedSnapshots,
  ) {
    this.records = new RecordStore(root);
  }

  /** Returns the exit status, or undefined if the client has to build. It then also explains what went wrong here. */
  answer(caller: Caller): Promise<number | undefined> {
    return this.run(caller).catch(() => undefined);
  }

  private async run(caller: Caller): Promise<number | undefined> {
    const { root, snapshots } = this;
    const { call, shutdown } = caller;
    const request = new Request(call.argv);
    if (!request.maySkip || request.has('trace') || request.afterCache !== undefined) return undefined;
    if (call.inheritance.view !== this.inheritance.view) return undefined;
    process.chdir(call.cwd);
    const cwd = workingDirectory(request.values('directory'));
    const place = findScript(cwd, request.value('file'));
    if (place.root !== root) return undefined;
    takeVariables(request);
    const given = settingsOf(request, cwd, shutdown);
    const session = Object.assign(new Session(shutdown), { root, errorsAsData: request.has('json') });
    enterRoot(root);

    const env = { ...process.env };
    const check = async (): Promise<LastBuild> => {
      await snapshots.catchUp();
      return new LastBuild(root, [place.name, cwd, request.subject], snapshots);
    };
    let last = await check();
    if (!last.checked) return undefined;
    const reporters = await chooseReporters(request, session, cwd, false);
    const events = session.listen([...reporters, { onEvent: (event) => last.onEvent(event) }]);
    if (last.finishIfUnchanged(events)) return session.end(0);

    // Only the client has the descriptors of make's jobserver.
    if (env.MAKEFLAGS?.includes('--jobserver')) return undefined;
    if (call.inheritance.rest !== this.inheritance.rest || this.reachesUnservable(last.checked)) return undefined;
    if (!this.evaluationFor(last.checked, env)) {
      this.evaluation = undefined;
      this.evaluation = await evaluate(place, request, session, given, last.checked);
      // What the script read may have changed since the first check.
      replaceVariables(env);
      last = await check();
    }
    const evaluation = last.checked && this.evaluationFor(last.checked, env);
    if (!last.checked || !evaluation) this.evaluation = undefined;
    if (!last.checked || !evaluation || this.reachesUnservable(last.checked)) return undefined;
    const { project, goals } = evaluation;
    const shortcut = shortcutFor(last, project.loaded, events, false);
    if (!shortcut || shutdown.signal.aborted) return undefined;
    const settings = {
      ...given,
      ...configured(request, given, project.loaded.registry.configuration),
      shortcut: guarded(shortcut, evaluation, caller),
    };
    replaceVariables(evaluation.env);
    project.graph.files.forget();
    project.graph.outputs.forget();
    project.graph.programs.invalidate();
    caller.beginBuild();
    try {
      const engine = new Engine(root, events, settings.jobs, undefined, this.records);
      return session.end(exitStatus(await buildGoals(engine, project, goals, settings), settings));
    } catch (error) {
      this.evaluation = undefined;
      this.records = new RecordStore(root);
      return error instanceof Declined ? undefined : session.end(session.report(error));
    }
  }

  /** A snapshot that follows from another shares its `outline`. */
  private evaluationFor({ snapshot }: Checked, env: NodeJS.ProcessEnv): Evaluation | undefined {
    const { evaluation } = this;
    const holds = evaluation?.snapshot.outline === snapshot.outline && evaluation.given === JSON.stringify(env);
    return holds ? evaluation : undefined;
  }

  /** It goes by an outdated evaluation too, which spares a new one that would be of no use. To decline is never wrong. */
  private reachesUnservable({ snapshot, reached }: Checked): boolean {
    const known = this.evaluation;
    if (known?.snapshot.key !== snapshot.head.key || known.project.graph.tasks.length !== snapshot.states.length)
      return false;
    const isSameCode = (): boolean =>
      JSON.stringify(known.project.loaded.sources) === JSON.stringify(snapshot.head.script.sources);
    return [...known.unservable].some((index) => reached?.[index]) && isSameCode();
  }
}

async function evaluate(
  place: ScriptPlace,
  request: Request,
  session: Session,
  settings: Settings,
  { snapshot }: Checked,
): Promise<Evaluation | undefined> {
  const given = JSON.stringify(process.env);
  const project = await loadProject(place, session, overridesOf(request), true);
  const { tasks: goals } = await chooseGoals(project, settings, new EventBus([], () => {}));
  if (goals.length === 0) return undefined;
  const unservable = new Set(project.graph.tasks.filter((task) => !isServable(task)).map((task) => task.index));
  const { outline, head } = snapshot;
  return { project, goals, snapshot: { outline, key: head.key }, given, env: { ...process.env }, unservable };
}

/** Leaves the build to the client if it turns out to go beyond what the snapshot foretold. */
function guarded(shortcut: Shortcut, { unservable }: Evaluation, caller: Caller): Shortcut {
  return {
    ...shortcut,
    select(...args) {
      const selection = shortcut.select(...args);
      if (!selection) throw new Declined('the dependencies have changed');
      return selection;
    },
    beforePlan(task) {
      shortcut.beforePlan(task);
      if (unservable.has(task.index)) caller.handBack();
    },
  };
}
