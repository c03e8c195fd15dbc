import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { errorCode, messageOf } from '../../base/system-errors.ts';
import type { Command } from '../../machine/machine.ts';
import { findOnPath, isAccessibleFile, isProgramPath, pathDirs, programNames } from '../../os/path-search.ts';
import { resolve } from '../../os/paths.ts';
import { IS_POSIX } from '../../os/platform.ts';
import { variableIn } from '../../os/variables.ts';

export const searchPathOf = (env: Command['env']): string[] => pathDirs(variableIn(env, 'PATH') || undefined);

/** Returns the absolute path of a command's program, or throws. */
export function findProgram({ program, resolved, cwd, env }: Command): string {
  // The name is compared, because a machine that runs `{ ...command, program }` passes on the old `resolved`.
  if (resolved && programNames(program).some((name) => resolved.endsWith(`/${name}`))) return resolved;
  if (isProgramPath(program)) {
    const path = resolve(cwd, program);
    return (IS_POSIX ? undefined : programNames(path).find((each) => isAccessibleFile(each, constants.F_OK))) ?? path;
  }
  const dirs = searchPathOf(env);
  const found = findOnPath(program, dirs);
  if (found) return found;
  const forbidden = findOnPath(program, dirs, (path) => isAccessibleFile(path, constants.F_OK));
  throw forbidden ? startError('EACCES', `${forbidden} is not executable`) : startError('ENOENT', 'not found on PATH');
}

const CAUSES: Readonly<Record<string, string>> = {
  E2BIG: 'the argument list is too long for the system',
  EACCES: 'permission denied',
  EAGAIN: 'the system allows no more processes',
  ELOOP: 'its symbolic links form a loop',
  EMFILE: 'too many files are open',
  ENAMETOOLONG: 'the name is too long',
  ENOENT: 'the interpreter or loader that it needs does not exist',
  ENOEXEC: 'it is not a program for this system',
  ENOMEM: 'the system is out of memory',
  ETXTBSY: 'the file is still open for writing',
};

export function startError(code: string, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { code });
}

/** Finds the real cause of an error, since ENOENT can mean a missing program, directory or interpreter. */
export function explainStartError(error: unknown, file: string, cwd: string): Error {
  const code = errorCode(error) ?? 'EINVAL';
  const found = /^(?:ENOENT|ENOTDIR|EACCES)$/.test(code) ? findStartError(file, cwd) : undefined;
  return found ?? startError(code, CAUSES[code] ?? messageOf(error), error);
}

/** Checks the directory, the file and its interpreter for anything that would keep the program from starting. */
export function findStartError(file: string, cwd: string): Error | undefined {
  const ofFolder = problemWith(cwd, 'directory');
  if (ofFolder) return startError(ofFolder.code, `the working directory ${cwd} ${ofFolder.text}`);
  const ofFile = problemWith(file, 'file');
  if (ofFile) return startError(ofFile.code, `${file} ${ofFile.text}`);
  const interpreter = /^#![ \t]*(\/[^ \t\n]*)/.exec(headOf(file))?.[1];
  const ofInterpreter = interpreter && problemWith(interpreter, 'file');
  if (!ofInterpreter) return undefined;
  if (interpreter.endsWith('\r')) return startError('ENOENT', 'its #! line ends in CRLF; save it with LF line endings');
  return startError(
    ofInterpreter.code,
    `its #! line names the interpreter ${interpreter}, which ${ofInterpreter.text}`,
  );
}

function problemWith(path: string, kind: 'file' | 'directory'): { code: string; text: string } | undefined {
  try {
    const isDirectory = statSync(path).isDirectory();
    if (isDirectory && kind === 'file') return { code: 'EACCES', text: 'is a directory' };
    if (!isDirectory && kind === 'directory') return { code: 'ENOTDIR', text: 'is not a directory' };
    accessSync(path, constants.X_OK);
    return undefined;
  } catch (error) {
    if (errorCode(error) !== 'EACCES') return { code: 'ENOENT', text: 'does not exist' };
    return { code: 'EACCES', text: kind === 'file' ? 'is not executable' : 'cannot be entered' };
  }
}

/** The first bytes of a file, or nothing if it cannot be read. */
export function headOf(file: string): string {
  try {
    const fd = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const head = Buffer.alloc(256);
      return head.toString('utf8', 0, readSync(fd, head));
    } finally {
      closeSync(fd);
    }
  } catch {
    return '';
  }
}
