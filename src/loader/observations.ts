import type { Site } from '../base/site.ts';
import { observe, type PathObservation, type Question } from '../fs/observation.ts';
import { resolve, withSlashes } from '../os/paths.ts';
import { variableIn, variableKey } from '../os/variables.ts';

/** What a script looked at while it was evaluated, as plain data. It holds the values of variables, so never store it as it is. */
export interface Observations {
  readonly paths: readonly PathObservation[];
  /** The variables that it asked for by name, with the values that they had at its start. Null stands for unset. */
  readonly variables: Readonly<Record<string, string | null>>;
  /** All the variables at its start, if it went through them, as `{ ...process.env }` does. */
  readonly environment: Readonly<Record<string, string | undefined>> | undefined;
  /** The names of the variables that it set, itself or through a package. */
  readonly assigned: readonly string[];
}

export const NO_OBSERVATIONS: Observations = { paths: [], variables: {}, environment: undefined, assigned: [] };

/** Gathers the observations of one evaluation. After `finish` it notes nothing, so function steps add none. */
export class Observer {
  private open = true;
  private readonly startEnv = { ...process.env };
  private readonly paths = new Map<string, PathObservation>();
  private readonly written = new Set<string>();
  private readonly named = new Set<string>();
  private readonly assigned = new Set<string>();
  /** Set once the script goes through all the variables: those whose value it has yet to take. */
  private listed: Set<string> | undefined;

  /** The first thing that the script did whose effect or answer is not among the observations, and where. */
  impurity: { readonly text: string; readonly site: Site } | undefined;
  /** What its answers rest on besides the observations. These count for a snapshot, and rerun no function step. */
  readonly premises = new Map<string, PathObservation>();
  private reopened = false;

  get active(): boolean {
    return this.open;
  }

  get isListing(): boolean {
    return this.listed !== undefined;
  }

  /** `text` completes "the script …". */
  noteImpure(text: string): void {
    if (this.open) this.impurity ??= { text, site: new Error() };
  }

  /** Runs `work` after `finish`. Whatever a function of the script looks at meanwhile counts as an impurity. */
  during<Value>(work: () => Value): Value {
    this.open = this.reopened = true;
    try {
      return work();
    } finally {
      this.open = false;
    }
  }

  /** Starts afresh after `finish`, for a call of a map's function. */
  restart(): void {
    for (const each of [this.paths, this.written, this.named, this.assigned]) each.clear();
    this.listed = undefined;
    this.open = true;
  }

  /** Call it before the script gets its answer, so that a change in between shows later. */
  notePath(given: string, question: Question, recursive = false): void {
    if (!this.open) return;
    const path = resolve(given);
    if (this.reopened) return this.noteImpure(`reads ${given} while its steps are planned`);
    this.noteDetours(given);
    const key = `${question} ${path}`;
    const observation = this.paths.get(key) ?? observe(path, question);
    this.paths.set(key, observation);
    if (question === 'content' && /^(?:file|program)/.test(String(observation.answer)))
      this.noteImpure(`reads ${given}`);
    if (!recursive || !Array.isArray(observation.answer)) return;
    for (const name of observation.answer) if (name.endsWith('/')) this.notePath(`${path}/${name}`, question, true);
    // Node goes through a link to a folder for some options and not for others.
    const link = observation.links?.find((name) =>
      String(observe(`${path}/${name}`, 'kind').answer).startsWith('folder'),
    );
    if (link !== undefined) this.noteImpure(`lists a folder that holds the link ${link}`);
  }

  notePremise(given: string, question: Question): PathObservation {
    const path = resolve(given);
    const key = `${question} ${path}`;
    const observation = this.premises.get(key) ?? observe(path, question);
    this.premises.set(key, observation);
    return observation;
  }

  /** The system takes `a/../b` for `b` only while `a` is a folder and no link. The working directory's path has no link. */
  private noteDetours(given: string): void {
    if (!given.includes('..')) return;
    for (const { index } of withSlashes(given).matchAll(/(?<=\/)\.\.(?=\/|$)/g)) {
      const folder = resolve(given.slice(0, index));
      if (`${resolve()}/`.startsWith(`${folder}/`)) continue;
      if (String(this.notePremise(folder, 'kind').answer).includes(' through '))
        this.noteImpure(`follows .. from a link in ${given}`);
    }
  }

  noteWrite(path: string): void {
    this.noteImpure(`writes ${path}`);
    if (this.open) this.written.add(resolve(path));
  }

  /** A value that is taken while going through all the variables is not one that the script asked for by name. */
  noteVariable(name: string): void {
    if (this.reopened) this.noteImpure(`reads the variable ${name} while its steps are planned`);
    else if (this.open && !this.listed?.delete(name)) this.named.add(variableKey(name));
  }

  noteAllVariables(): void {
    if (this.open) this.listed = new Set(Object.keys(process.env));
  }

  noteAssignment(name: string): void {
    if (this.open) this.assigned.add(variableKey(name));
  }

  finish(): Observations {
    const { startEnv } = this;
    this.open = false;
    const changed = Object.keys(process.env).filter((name) => process.env[name] !== startEnv[name]);
    const startValue = (name: string): string | null => variableIn(startEnv, name) ?? null;
    return {
      paths: this.pathsAfterWrites(),
      variables: Object.fromEntries([...this.named].map((name) => [name, startValue(name)])),
      environment: this.listed && startEnv,
      assigned: [...new Set([...this.assigned, ...changed.map(variableKey)])],
    };
  }

  /** What the script changed itself counts as it left it. Else each evaluation would be outdated at once. */
  private pathsAfterWrites(): PathObservation[] {
    const written = [...this.written];
    const holds = (outer: string, inner: string): boolean => `${inner}/`.startsWith(`${outer}/`);
    return [...this.paths.values()].map((each) =>
      written.some((path) => holds(path, each.path) || holds(each.path, path))
        ? observe(each.path, each.question)
        : each,
    );
  }
}
