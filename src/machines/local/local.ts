import { LOCAL, type Machine } from '../../machine/machine.ts';

let runLocally: Machine['run'] | undefined;

/** This computer: where commands run unless the script says otherwise. */
export const local: Machine = {
  name: 'local',
  run(command) {
    if (runLocally) return runLocally(command);
    return import('./run.ts').then((loaded) => {
      runLocally = loaded.runLocally;
      return runLocally(command);
    });
  },
};
Object.defineProperty(local, LOCAL, { value: true });
