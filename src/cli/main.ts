import { VERSION } from '../base/version.ts';
import { discardCompiled } from '../loader/compiled.ts';
import { findScript } from '../loader/find.ts';
import { Script } from '../loader/load.ts';
import type { Screen } from '../report/screen.ts';
import type { Checked } from '../skip/check.ts';
import { LastBuild } from '../skip/last-build.ts';
import { shortcutFor } from '../skip/shortcut.ts';
import { ON_DISK } from '../skip/store.ts';
import { runMode } from './modes.ts';
import { loadProject } from './project.ts';
import { chooseReporters } from './reporters.ts';
import { Request, WRITING_MODES } from './request.ts';
import { routeScriptOutput } from './script-output.ts';
import { ServerControl } from './server-control.ts';
import { Session } from './session.ts';
import { configured, overridesOf, resolveCacheWord, settingsOf } from './settings.ts';
import { nextTurn } from './shutdown.ts';
import { enterRoot, takeVariables, workingDirectory } from './surroundings.ts';

const UNAWAITED_WORK =
  'the build script left a timer, a request or a process running, and a chain that it declares is too late: await it, or unref() it';

/** The `tsbuild` command. `argv` holds the words after its name, and `checked` is what `client/no-op.ts` found. It ends the process. */
export async function main(argv: readonly string[], checked?: Checked): Promise<void> {
  const session = new Session();
  const status = await run(argv, session, checked).catch((error) => session.report(error));
  await nextTurn();
  session.shutdown.exit(session.end(status));
}

async function run(argv: readonly string[], session: Session, checked: Checked | undefined): Promise<number> {
  const { shutdown, screen } = session;
  const server = new ServerControl(screen);
  const request = new Request(argv);
  const { mode } = request;
  const cwd = workingDirectory(request.values('directory'));
  if (await runWithoutScript(request, cwd, screen)) return 0;

  takeVariables(request);
  const given = settingsOf(request, cwd, shutdown);
  const writes = WRITING_MODES.includes(mode) && !request.has('dry-run');
  routeScriptOutput(screen, writes && !request.has('json') ? 'stdout' : 'stderr');
  session.errorsAsData = request.has('json');
  if (mode === 'question') session.minErrorStatus = 2;

  const place = findScript(cwd, request.value('file'));
  session.root = place.root;
  if (mode === 'stop-server') return server.stop(place.root);
  enterRoot(place.root);
  if (mode === 'watch') {
    if (given.force) discardCompiled(place);
    return (await import('./watch-mode.ts')).runWatch(request, session, place, given);
  }
  Script.onLate = (late) => {
    session.lastError = () => late.take();
  };

  const last = request.maySkip
    ? new LastBuild(place.root, [place.name, cwd, request.subject], ON_DISK, checked)
    : undefined;
  const events = session.listen([...(await chooseReporters(request, session, cwd, false)), ...(last ? [last] : [])]);
  await server.startIfWanted(place.root, request, last?.wantsServer);
  if (last?.finishIfUnchanged(events)) return 0;
  const project = await loadProject(place, session, overridesOf(request), writes, given.force, last);
  await server.startIfWanted(place.root, request, project.loaded.registry.configuration.server);
  if (project.loaded.leftWork) events.warn(UNAWAITED_WORK);
  const flags = resolveCacheWord(given, request.afterCache, project.graph);
  const shortcut = last && shortcutFor(last, project.loaded, events, request.has('explain'));
  const settings = { ...flags, shortcut, ...configured(request, flags, project.loaded.registry.configuration) };
  shutdown.catchSignals();
  return runMode({ request, project, settings, events, screen });
}

/** Runs a mode that needs no script. Returns false for any other mode. */
async function runWithoutScript(request: Request, cwd: string, screen: Screen): Promise<boolean> {
  const { mode } = request;
  if (mode === 'help') (await import('./help.ts')).printHelp();
  else if (mode === 'version') screen.write('stdout', `${VERSION}\n`);
  else if (mode === 'init') screen.say((await import('./init/init.ts')).init(cwd, request.value('file')));
  else if (mode === 'completion' && !request.has('list')) {
    screen.write('stdout', (await import('./completion.ts')).completionScript(request.value('completion') ?? ''));
  } else return false;
  return true;
}
