/** The directory and the variables that a command line gives this process. */
import { ScriptError } from '../base/errors.ts';
import { tryRealpath, tryStat } from '../fs/operations.ts';
import { dropAskedColour } from '../graph/environment.ts';
import { resolve, toNative } from '../os/paths.ts';
import type { Request } from './request.ts';

/** The working directory, after each `-C` in turn. */
export function workingDirectory(changes: readonly string[]): string {
  let cwd = tryRealpath('.');
  for (const change of changes) {
    const path = resolve(cwd ?? '/', change);
    if (!tryStat(path)?.isDirectory()) throw new ScriptError(`cannot change to ${path}: there is no such folder`);
    cwd = tryRealpath(path);
  }
  if (cwd === undefined) throw new ScriptError('the working directory is gone', { hints: ['cd to it again'] });
  return cwd;
}

export function takeVariables(request: Request): void {
  dropAskedColour(process.env);
  for (const [name, value] of request.variables) process.env[name] = value;
}

export function enterRoot(root: string): void {
  process.chdir(root);
  if (process.env.PWD !== undefined) process.env.PWD = toNative(root);
}

/** Makes `env` this process's variables. Equal ones are not set again, since a value need not be valid UTF-8. */
export function replaceVariables(env: NodeJS.ProcessEnv): void {
  for (const name of Object.keys(process.env)) if (!Object.hasOwn(env, name)) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (process.env[name] !== value) process.env[name] = value;
}
