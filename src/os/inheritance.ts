import { readFileSync, readlinkSync, statSync } from 'node:fs';
import { IS_LINUX } from './platform.ts';
import { statFields } from './processes.ts';

/** What a process has inherited and cannot take on from another, as text to compare. */
export interface Inheritance {
  /** What decides which files it sees. */
  readonly view: string;
  /** What else its scripts and commands would notice: the umask, limits, priority, sandbox and Node's own settings. */
  readonly rest: string;
}

/** Node reads these once, as it starts. */
const START_VARIABLES = /^(?:NODE_(?!ENV$)|UV_|LC_|SSL_|OPENSSL_|TSBUILD_TEST_|LANG$|TZ$)/;
const INHERITED_STATUS = /^(?:Cap\w+|NoNewPrivs|Seccomp\w*|Cpus_allowed):.*/gm;
const NICE_FIELD = 16;

export function inheritance(): Inheritance {
  const { dev, ino } = statSync('/');
  const view: unknown[] = [dev, ino, process.getegid?.(), process.getgroups?.()];
  const variables = Object.keys(process.env).filter((name) => START_VARIABLES.test(name));
  const rest: unknown[] = [
    process.umask(),
    process.execArgv,
    variables.sort().map((name) => [name, process.env[name]]),
  ];
  if (IS_LINUX) {
    const namespace = (name: string): string => ifThere(() => readlinkSync(`/proc/self/ns/${name}`));
    const read = (name: string): string => ifThere(() => readFileSync(`/proc/self/${name}`, 'utf8'));
    view.push(['mnt', 'user', 'pid'].map(namespace));
    rest.push(['net', 'uts', 'ipc'].map(namespace), ['limits', 'cgroup', 'personality'].map(read));
    rest.push(read('status').match(INHERITED_STATUS), statFields('self')?.[NICE_FIELD]);
  } else rest.push(process.getBuiltinModule('node:os').getPriority());
  return { view: JSON.stringify(view), rest: JSON.stringify(rest) };
}

function ifThere(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

/** Whether the path means something else in each process, or is made up as it is read. */
export const isPerProcess = (path: string): boolean => /^\/(?:proc\/|dev\/(?:fd\/|std|tty$))/.test(path);
