import type { BuildContext } from './machine.ts';

/** Creates a machine's state once for each build that uses it, so that two builds share nothing. */
export function perBuild<State>(create: (build: BuildContext) => State): (build: BuildContext) => State {
  const states = new WeakMap<BuildContext, State>();
  return (build) => {
    if (!states.has(build)) states.set(build, create(build));
    return states.get(build) as State;
  };
}
