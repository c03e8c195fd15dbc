import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of a program on `PATH` or in the folders of system daemons. */
export function findTool(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** For `test.skipIf(lacks('cc'))` and `describe.skipIf`. With `CI` set nothing is skipped: a missing tool is an error. */
export function lacks(...tools: string[]): boolean {
  const missing = tools.filter((tool) => !findTool(tool));
  if (missing.length > 0 && process.env.CI) throw new Error(`CI must install ${missing.join(', ')}`);
  return missing.length > 0;
}
