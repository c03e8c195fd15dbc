// The watchdog on Windows, which has no `sh`: a second Node. When tsbuild dies, Windows ends the programs that it
// started itself, but not theirs, such as the one behind a batch file.
import { writeFileSync } from 'node:fs';
import { dirname } from '../paths.ts';
import type { BackgroundShell } from '../spawn.ts';
import { endDescendants } from './end-tree.ts';

/** What the watchdog is sent, as a line of JSON, whenever it changes. */
export interface Orders {
  /** Each running command's id, and a time before its start. */
  readonly commands: readonly (readonly [pid: number, from: number])[];
  /** The file to create once they have all ended. */
  readonly stamp: string | undefined;
}

/** Keeps the last whole line, and loads the bundle only when stdin ends, which happens only if tsbuild dies. */
const SCRIPT = `let lines = [''];
process.stdin.setEncoding('utf8').on('error', () => {})
  .on('data', (text) => { lines = (lines.join('\\n') + text).split('\\n').slice(-2); })
  .on('close', () => { const diedAt = Date.now(); require(process.argv[1]).cli().afterDeath(JSON.parse(lines[0]), diedAt); });`;

/** Returns undefined if it cannot start. */
export function startWindowsWatchdog(): BackgroundShell | undefined {
  const child = process.getBuiltinModule('node:child_process').spawn(process.execPath, ['-e', SCRIPT, __filename], {
    // A folder that is a process's working directory cannot be removed.
    cwd: dirname(process.execPath),
    env: {},
    detached: true,
    windowsHide: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  }) as BackgroundShell;
  for (const handle of [child, child.stdin]) handle?.on('error', () => {}).unref();
  return child.pid === undefined ? undefined : child;
}

/** Runs in the watchdog's process. */
export async function afterDeath({ commands, stamp }: Orders, diedAt: number): Promise<void> {
  await endDescendants(commands.map(([pid, from]) => ({ pid, from, until: diedAt })));
  if (stamp !== undefined) writeFileSync(stamp, '');
}
