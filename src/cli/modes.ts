import { ScriptError } from '../base/errors.ts';
import { chooseGoals, isSelective } from '../engine/goals.ts';
import { tellOfMaps } from '../engine/map-notices.ts';
import { runBuild } from '../engine/run-once.ts';
import type { Project, Result, Settings } from '../engine/settings.ts';
import { EventBus } from '../events/event-bus.ts';
import type { BuildEvent } from '../events/events.ts';
import { NO_HISTORY } from '../graph/link.ts';
import { select } from '../graph/select.ts';
import { counted } from '../report/phrases.ts';
import { printable, printableJson } from '../report/printable.ts';
import type { Screen } from '../report/screen.ts';
import type { Request } from './request.ts';

/** What a mode needs once the script is loaded. */
export interface ModeContext {
  readonly request: Request;
  readonly project: Project;
  readonly settings: Settings;
  readonly events: EventBus;
  readonly screen: Screen;
}

/** Does what the request's mode asks, and returns the exit status. */
export function runMode(context: ModeContext): Promise<number> {
  switch (context.request.mode) {
    case 'list':
    case 'completion':
      return list(context);
    case 'clean':
      return clean(context);
    case 'touch':
      return touch(context);
    case 'graph':
      return graph(context);
    case 'compdb':
      return compdb(context);
    case 'audit':
      return audit(context);
    default:
      return build(context);
  }
}

async function build({ project, settings, events }: ModeContext): Promise<number> {
  return exitStatus(await runBuild(project, settings, events), settings);
}

export function exitStatus({ totals, errors }: Result, settings: Settings): number {
  if (settings.mode === 'question') return errors.length > 0 ? 2 : totals.ran > 0 ? 1 : 0;
  if (errors.some((error) => error instanceof ScriptError)) return 2;
  return errors.length > 0 || totals.failed > 0 ? 1 : 0;
}

async function list({ request, project, settings, events, screen }: ModeContext): Promise<number> {
  const { graph } = project;
  const { listTargets, targetLines, foldPackages } = await import('./views/list.ts');
  const shell = request.value('completion');
  if (shell) {
    const { completionWords, packageWords } = await import('./completion.ts');
    const words = request.has('filter') ? packageWords(shell, graph) : completionWords(shell, listTargets(graph));
    screen.write('stdout', words);
    return 0;
  }
  // With --json, stdout holds one array and no events.
  const notices = request.has('json')
    ? new EventBus([{ onEvent: (event) => event.type === 'message' && screen.say(event.text) }], () => {})
    : events;
  const goals = isSelective(settings) ? await chooseGoals(project, settings, notices, graph.tasks) : undefined;
  const targets = listTargets(graph, goals?.tasks);
  tellOfMaps(graph, notices);
  if (request.has('json')) screen.write('stdout', `${printableJson(targets, 2)}\n`);
  else screen.write('stdout', targetLines(goals ? targets : foldPackages(targets)));
  return 0;
}

async function clean({ request, project, settings, events, screen }: ModeContext): Promise<number> {
  const names = await (await import('../engine/clean.ts')).clean(project, settings, events);
  if (settings.mode === 'dry-run') screen.write('stdout', names.map((name) => `${printable(name)}\n`).join(''));
  else {
    if (request.has('verbose')) for (const name of names) events.say(`removed ${name}`);
    events.say(`${counted(names.length, 'file')} removed`);
  }
  return 0;
}

async function touch({ project, settings, events }: ModeContext): Promise<number> {
  const count = await (await import('../engine/touch.ts')).touch(project, settings, events);
  if (count !== undefined) events.say(`${counted(count, 'file')} accepted`);
  return 0;
}

async function graph({ request, project, settings, events, screen }: ModeContext): Promise<number> {
  const stale = new Set<number>();
  const onEvent = (event: BuildEvent): void => {
    if (event.type === 'step-plan') stale.add(event.step.id);
    events.emit(event);
  };
  const {
    errors,
    selection,
    graph = project.graph,
  } = await runBuild(project, { ...settings, mode: 'question' }, new EventBus([{ onEvent }], () => {}));
  if (!selection) return 1;
  const picture = new (await import('./views/picture.ts')).Picture(graph, selection, stale);
  const { toDot, toMermaid } = await import('./views/picture-formats.ts');
  screen.write('stdout', request.value('graph-format') === 'mermaid' ? toMermaid(picture) : toDot(picture));
  return errors.length > 0 ? 1 : 0;
}

/** With no target it takes every chain, since an editor wants the tests' sources too. */
async function compdb({ project, settings, events, screen }: ModeContext): Promise<number> {
  const { graph } = project;
  const { tasks } = await chooseGoals(project, settings, events, graph.tasks);
  const selection = select(graph, tasks, NO_HISTORY);
  tellOfMaps(graph, events, (_, map) => selection.has(map));
  screen.write(
    'stdout',
    `${printableJson((await import('./views/compdb.ts')).compileCommands(graph, selection), 2)}\n`,
  );
  return 0;
}

async function audit({ request, project, settings, events, screen }: ModeContext): Promise<number> {
  const { runAudit } = await import('../audit/audit.ts');
  const { auditSummary, findingText } = await import('./views/findings.ts');
  const report = await runAudit(project, settings, events, request.values('audit-ignore'));
  if (report.result.interrupted) return 1;
  for (const finding of report.findings) {
    const text = request.has('json') ? printableJson({ type: 'audit-finding', ...finding }) : findingText(finding);
    screen.write('stdout', `${text}\n`);
  }
  events.say(auditSummary(report));
  return report.findings.length > 0 || report.result.errors.length > 0 ? 1 : 0;
}
