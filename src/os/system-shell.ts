import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';

/** dash where there is one: it forks faster than bash, and does not read its input a byte at a time. */
export const SYSTEM_SHELL = existsSync('/bin/dash') ? '/bin/dash' : '/bin/sh';

/** Where to find the standard utilities, whatever the user's `PATH` holds. */
export function systemPath(): string {
  return ['/usr/bin', '/bin', ...(process.env.PATH ?? '').split(':').filter((folder) => isAbsolute(folder))].join(':');
}
