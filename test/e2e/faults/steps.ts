import * as fs from 'node:fs';
import { processInfo } from '../../../src/os/processes.ts';
import { BIN, type Project, type Run, until } from '../../support/index.ts';

/** A shell script as an executable, for a build script. It gets its inputs and then its output as "$1", "$2"…. */
export const sh = (text: string): string => `executable('sh', { args: ['-c', ${JSON.stringify(text)}, 'sh'] })`;

/** Runs `--clean`, and throws unless it succeeds. */
export const clean = (p: Project, ...args: string[]): Promise<Run> => p.exec(process.execPath, BIN, '--clean', ...args);

/** Whether the process runs. One that only waits to be reaped does not. */
export const isRunning = (pid: number): boolean => processInfo(pid) !== undefined;

/** Waits for a command to write a process id to a file. */
export function pidIn(p: Project, name: string): Promise<number> {
  return until(() => p.exists(name) && p.read(name).endsWith('\n') && Number(p.read(name))) as Promise<number>;
}

/** What builds have left in `.tsbuild` and in the system's temporary folder, other than what is meant to last. */
export function litter(p: Project): string[] {
  const lasting =
    /^(\.gitignore|records|live|unsettled|memory|maps|trash-index|snapshot-\w+|[^/]*\.compiled|(rescued|trash)(\/.*)?)$/;
  return [...p.list('.tsbuild').filter((name) => !lasting.test(name)), ...p.list(p.tmp)];
}

/** The content of each file in `.tsbuild/rescued`, by the name that it had. */
export const rescued = (p: Project): Record<string, string> => keptIn(p, '.tsbuild/rescued');

/** The same for `.tsbuild/trash`. */
export const trashed = (p: Project): Record<string, string> => keptIn(p, '.tsbuild/trash');

function keptIn(p: Project, folder: string): Record<string, string> {
  const names = p.exists(folder) ? p.list(folder) : [];
  const files = names.filter((name) => fs.lstatSync(p.path(`${folder}/${name}`)).isFile());
  return Object.fromEntries(files.map((name) => [name.replace(/^[^/]*\//, ''), p.read(`${folder}/${name}`)]));
}

/** The folder of the one build that is running, or that was killed. */
export function journalOf(p: Project): string {
  return `.tsbuild/live/${fs.readdirSync(p.path('.tsbuild/live')).find((name) => !name.endsWith('.lock'))}`;
}

/** The process that would clear up after the running build. */
export function watchdogOf(p: Project): number {
  return Number(/"lifeline":\{"pid":(\d+)/.exec(p.read(`${journalOf(p)}/outside`))?.[1]);
}

/** Kills tsbuild, and waits until its watchdog has done its work and the clock has moved on. */
export async function kill(p: Project, run: Run): Promise<void> {
  const watchdog = watchdogOf(p);
  await run.stop('SIGKILL');
  await until(() => !isRunning(watchdog));
  const died = Date.now();
  await until(() => Date.now() > died + 20);
}

/** Kills the watchdog and then tsbuild, so that nothing clears up and the commands run on. */
export async function killWithWatchdog(p: Project, run: Run): Promise<void> {
  const watchdog = watchdogOf(p);
  process.kill(watchdog, 'SIGKILL');
  await until(() => !isRunning(watchdog));
  await run.stop('SIGKILL');
}
