import type { BuildContext } from '../../machine/machine.ts';
import { perBuild } from '../../machine/per-build.ts';

const madeFor = perBuild(() => new Map<string, unknown>());

/**
 * Like `perBuild`, but shared by all machines with equal settings: a script may call `ssh(…)` once for each chain,
 * and a watched one calls it again on every reload. `settings` must tell the kinds of machine apart.
 */
export function perSetting<State>(settings: unknown, create: (build: BuildContext) => State) {
  const key = JSON.stringify(settings);
  return (build: BuildContext): State => {
    const made = madeFor(build);
    if (!made.has(key)) made.set(key, create(build));
    return made.get(key) as State;
  };
}
