import { closeSync, constants, fstatSync, openSync, readlinkSync, readSync, writeSync } from 'node:fs';
import { splitMakeflags } from '../base/makeflags.ts';
import { errorCode } from '../base/system-errors.ts';
import { IS_LINUX, IS_POSIX } from './platform.ts';

/** A pipe of make's jobserver protocol, in which each byte is leave to run one more job. It never blocks. */
export interface TokenPipe {
  /** A token, if one is to be had now. */
  take(): number | undefined;
  give(token: number): void;
  close(): void;
}

export function openTokenPipe(path: string): TokenPipe {
  const fd = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
  const byte = new Uint8Array(1);
  return {
    take() {
      try {
        return readSync(fd, byte) === 1 ? byte[0] : undefined;
      } catch (error) {
        if (errorCode(error) !== 'EAGAIN') throw error;
        return undefined;
      }
    },
    give: (token) => void writeSync(fd, Uint8Array.of(token)),
    close: () => closeSync(fd),
  };
}

/** The jobserver that `MAKEFLAGS` names. It is `'closed'` if make has not passed it on, and undefined if there is none. */
export function inheritedTokenPipe(makeflags = ''): TokenPipe | 'closed' | undefined {
  const [options] = splitMakeflags(makeflags);
  // The last option wins, and a backslash escapes a space.
  const auth = [...options.matchAll(/--jobserver-(?:auth|fds)=((?:\\.|\S)+)/g)].at(-1)?.[1]?.replace(/\\(.)/g, '$1');
  if (auth === undefined || !IS_POSIX) return undefined;
  try {
    if (auth.startsWith('fifo:')) return openFifo(auth.slice('fifo:'.length)) ?? 'closed';
    const [read = -1, write = -1] = auth.split(',').map(Number);
    if (!isInheritedPipe(read) || !isInheritedPipe(write)) return 'closed';
    // Opening the pipe anew lets it be non-blocking for this process alone.
    return IS_LINUX ? openTokenPipe(`/proc/self/fd/${read}`) : blockingTokenPipe(read, write);
  } catch {
    return 'closed';
  }
}

function openFifo(path: string): TokenPipe | undefined {
  return process.getBuiltinModule('node:fs').statSync(path).isFIFO() ? openTokenPipe(path) : undefined;
}

/** Where make has closed its descriptors, Node may have pipes of its own under the same numbers. */
function isInheritedPipe(fd: number): boolean {
  if (!fstatSync(fd).isFIFO()) return false;
  return !IS_LINUX || readlinkSync(`/proc/self/fd/${fd}`) === readlinkSync(`/proc/${process.ppid}/fd/${fd}`);
}

/** Elsewhere a read would block, and older makes fail on a pipe that does not. So `dd` waits for each token. */
function blockingTokenPipe(read: number, write: number): TokenPipe {
  const give = (token: number): void => void writeSync(write, Uint8Array.of(token));
  let reader: { kill(): void } | undefined;
  let arrived: number | undefined;
  let askedAt = 0;
  const ask = (): void => {
    const { spawn } = process.getBuiltinModule('node:child_process');
    const child = spawn('dd', ['bs=1', 'count=1'], { stdio: [read, 'pipe', 'ignore'] });
    reader = child.on('error', () => {});
    child.stdout?.on('data', ([token = 0]: Buffer) => {
      if (Date.now() - askedAt < STILL_WANTED_MS) arrived = token;
      else give(token);
    });
    child.on('close', () => {
      reader = undefined;
    });
  };
  return {
    take() {
      const token = arrived;
      arrived = undefined;
      askedAt = Date.now();
      if (token === undefined && !reader) ask();
      return token;
    },
    give,
    close() {
      askedAt = 0;
      reader?.kill();
      if (arrived !== undefined) give(arrived);
      arrived = undefined;
    },
  };
}

/** A token that comes later than this after the last `take` is given back at once. */
const STILL_WANTED_MS = 100;
