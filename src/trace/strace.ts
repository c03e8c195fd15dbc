import { findOnPath } from '../os/path-search.ts';
import { IS_LINUX, IS_POSIX } from '../os/platform.ts';
import { runUtility } from '../os/spawn.ts';
import { SYSTEM_SHELL } from '../os/system-shell.ts';

/** The system calls that `readLog` needs to see. Each processor has only some of them. */
const SYSTEM_CALLS = [
  'open|openat2?|creat|truncate(64)?|execve(at)?|getdents(64)?',
  'l?stat(64)?|newfstatat|fstatat64|statx|access|faccessat2?',
  'rename(at2?)?|(sym|un)?link(at)?|mk(dir|nod)(at)?|rmdir',
  'f?chdir|clone3?|v?fork',
];

/**
 * `-DDD` keeps the command a direct child and puts strace in a session of its own. Exits and signals then work as
 * without strace, and a daemon that the command leaves neither delays the step nor loses its tracer, without which its
 * system calls would fail. Any `status` option makes strace write whole lines. The `signal` option also selects the
 * lines that say how a process ended.
 */
export const straceOptions = (seesReadlink: boolean): string[] => [
  ...['-DDD', '-f', '-q', '-y', '--seccomp-bpf'],
  ...['-e', 'signal=!SIGCHLD,SIGURG', '-e', 'status=successful,failed', '-e', 'verbose=/^(openat2|clone3)$'],
  ...['-e', `trace=/^(${SYSTEM_CALLS.join('|')}${seesReadlink ? '|readlink(at)?' : ''})$`],
];

/** A strace that works, or why there is none. */
export type Strace = { readonly path: string } | { readonly problem: string; readonly hints: readonly string[] };

let found: Strace | undefined;

/** Looks for strace and tries it, once in a process. */
export function findStrace(): Strace {
  found ??= tryStrace();
  return found;
}

function tryStrace(): Strace {
  if (!IS_POSIX) return { problem: 'does not exist on Windows', hints: ['run tsbuild in WSL'] };
  const path = IS_LINUX ? findOnPath('strace') : undefined;
  if (!path) {
    const hints = [IS_LINUX ? 'install the package strace' : 'strace is for Linux only'];
    return { problem: 'is not installed', hints };
  }
  const log = runUtility(path, [...straceOptions(true), '--', SYSTEM_SHELL, '-c', ':']).stderr ?? '';
  if (log.includes('execve(') && log.includes('+++ exited with 0')) return { path };
  const said = log.trim().split('\n', 1).filter(Boolean);
  return { problem: 'does not work here', hints: [...said, 'it takes strace 5.4 or later, and leave to use ptrace'] };
}
