import { BuildError } from './errors.ts';

/** The `ENOENT`-style code of a system error. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Text for anything that can be thrown. */
export function messageOf(thrown: unknown): string {
  if (thrown instanceof Error) return thrown.message;
  return typeof thrown === 'string' ? thrown : process.getBuiltinModule('node:util').inspect(thrown);
}

const DISK_TROUBLE: Readonly<Record<string, readonly [cause: string, fix: string]>> = {
  ENOSPC: ['the disk is full', 'free some space and build again'],
  EDQUOT: ['the disk quota is used up', 'free some space and build again'],
  EFBIG: ['the file size limit is reached', 'raise it (ulimit -f) and build again'],
  EROFS: ['the file system is read-only', 'build in a folder that you can write to'],
  EACCES: ['permission denied', "check the folder's owner and mode"],
  EPERM: ['the operation is not permitted', "check the folder's owner and mode"],
  // tsbuild's own code, for what Windows goes on refusing to rename or remove.
  EINUSE: ['another program has it open, or it is protected', 'close that program and build again'],
  ENOTDIR: ['a file stands where a folder is needed', 'move that file away'],
  EEXIST: ['a file stands where a folder is needed', 'move that file away'],
  ENAMETOOLONG: ['the name is too long', 'use a shorter path'],
  EMFILE: ['too many files are open', 'lower -j, or raise the limit (ulimit -n)'],
};

/** Turns a failed file operation into an error with a cause and a fix. Other errors pass through. */
export function explainDiskError(error: unknown, fallbackPath = 'a file'): unknown {
  if (!(error instanceof Error) || error instanceof BuildError || !('syscall' in error)) return error;
  const { path = fallbackPath, syscall, message } = error as NodeJS.ErrnoException;
  const [cause, fix] = DISK_TROUBLE[errorCode(error) ?? ''] ?? [message];
  const verb = syscall === 'mkdir' ? 'create' : syscall === 'write' ? 'write' : 'use';
  return new BuildError(`cannot ${verb} ${path}: ${cause}`, { hints: [fix], cause: error });
}
