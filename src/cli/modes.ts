import type { EventBus } from '../events/event-bus.ts';
import { counted } from '../reporters/phrases.ts';
import { printable, printableJson } from '../reporters/printable.ts';
import type { Screen } from '../reporters/screen.ts';
import { runBuild } from '../scheduler/build.ts';
import type { Project, Settings } from '../scheduler/settings.ts';
import type { Request } from './request.ts';

/** All that a mode works with once the script is loaded. */
export interface Job {
  readonly request: Request;
  readonly project: Project;
  readonly settings: Settings;
  readonly events: EventBus;
  readonly screen: Screen;
}

/** Does what the request's mode asks, and returns the exit status. */
export function runMode(job: Job): Promise<number> {
  switch (job.request.mode) {
    case 'list':
      return list(job);
    case 'clean':
      return clean(job);
    default:
      return build(job);
  }
}

async function build({ project, settings, events }: Job): Promise<number> {
  const { totals, errors } = await runBuild(project, settings, events);
  if (settings.mode === 'question') return errors.length > 0 ? 2 : totals.ran > 0 ? 1 : 0;
  return errors.length > 0 || totals.failed > 0 ? 1 : 0;
}

async function list({ request, project, screen }: Job): Promise<number> {
  const { listTargets, targetLines } = await import('./list.ts');
  const targets = listTargets(project.graph);
  screen.write('stdout', request.has('json') ? `${printableJson(targets, 2)}\n` : targetLines(targets));
  return 0;
}

async function clean({ request, project, settings, events, screen }: Job): Promise<number> {
  const names = await (await import('../scheduler/clean.ts')).clean(project, settings, events);
  if (settings.mode === 'dry-run') screen.write('stdout', names.map((name) => `${printable(name)}\n`).join(''));
  else {
    if (request.has('verbose')) for (const name of names) events.say(`removed ${name}`);
    events.say(`${counted(names.length, 'file')} removed`);
  }
  return 0;
}
