import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { FORCED_MACOS } from './platform.ts';

/** The ids of the living processes that were started with a variable, given as `NAME=value`. */
export function processesWith(variable: string): number[] {
  if (process.platform === 'win32') return [];
  return existsSync('/proc/self') && !FORCED_MACOS ? fromProc(variable) : fromPs(variable);
}

function fromProc(variable: string): number[] {
  const pids = readdirSync('/proc').map(Number).filter(Boolean);
  return pids.filter((pid) => {
    try {
      return readFileSync(`/proc/${pid}/environ`).includes(`${variable}\0`);
    } catch {
      return false;
    }
  });
}

/** With `e`, the `ps` of both macOS and Linux prints the environment after the command. It throws if there is no `ps`. */
export function fromPs(variable: string): number[] {
  const table = execFileSync('ps', ['axeww', '-o', 'pid=', '-o', 'command='], { encoding: 'utf8', maxBuffer: 1 << 28 });
  const lines = table.split('\n').filter((line) => `${line} `.includes(` ${variable} `));
  return lines.map((line) => Number.parseInt(line, 10));
}
