import { basename, resolve } from 'node:path';

/** One thing that a traced process did to a file. */
export interface Access {
  /** `update` means opened for both reading and writing. `miss` means that the file was not found. */
  readonly kind: 'read' | 'write' | 'update' | 'miss';
  /** Absolute, as the process spelt it. */
  readonly path: string;
  /** The path with links resolved, if the log gives it. */
  readonly real: string | undefined;
  /** The name of the program that did it. */
  readonly program: string;
}

/** The system calls that `readLog` needs to see. Each processor has only some of them. */
export const SYSTEM_CALLS =
  '/^(open|openat2?|creat|truncate(64)?|execve(at)?|rename(at2?)?|(sym)?link(at)?|f?chdir|clone3?|v?fork)$';

const LINE = /^(\d+) +(\w+)\((.*)\) += (-?\d+)(?:<([^>]*)>| (E[A-Z]+))?/;
/** A path, after the folder that it starts from if the call takes one. */
const PATH_ARGUMENT = /(?:<([^>]*)>, )?"((?:[^"\\]|\\.)*)"/g;
const FORK = /^(?:clone3?|v?fork)$/;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '\r', v: '\v', f: '\f' };

interface Process {
  /** Threads share this object with their parent. */
  readonly fsState: { cwd: string };
  program: string;
}

/** Reads what `strace -f -y` wrote, in whole lines, of a command that started in `cwd`. */
export function* readLog(log: Buffer, cwd: string): Generator<Access> {
  const processes = new Processes(log, cwd);
  for (const [, pid = '', call = '', args = '', result, opened, error] of calls(log)) {
    const self = processes.get(pid);
    if (FORK.test(call)) {
      if (!error) processes.get(result ?? '');
      continue;
    }
    if (call === 'fchdir' && !error) self.fsState.cwd = unescaped(/<([^>]*)>/.exec(args)?.[1] ?? self.fsState.cwd);
    const paths = [...args.matchAll(PATH_ARGUMENT)].slice(0, 2);
    const [first, second] = paths.map(([, from, path = '']) =>
      resolve(from === undefined ? self.fsState.cwd : unescaped(from), unescaped(path)),
    );
    if (first === undefined) continue;
    const real = opened === undefined ? undefined : unescaped(opened);
    const access = (kind: Access['kind'], path = first): Access => ({ kind, path, real, program: self.program });
    const kind = call.startsWith('open') ? openKind(args.slice(args.lastIndexOf('"'))) : undefined;
    if (error) {
      if (error === 'ENOENT' && (kind === 'read' || call.startsWith('exec'))) yield access('miss');
    } else if (kind) yield access(kind);
    else if (call === 'chdir') self.fsState.cwd = first;
    else if (call.startsWith('exec')) {
      yield access('read');
      self.program = basename(first);
    } else if (call === 'creat' || call.startsWith('truncate')) yield access('write');
    else if (second !== undefined) {
      if (!call.startsWith('symlink')) yield access('read');
      yield access('write', second);
    }
  }
}

function openKind(flags: string): Access['kind'] | undefined {
  if (/O_DIRECTORY|O_PATH|O_TMPFILE/.test(flags)) return undefined;
  if (/O_WRONLY|O_TRUNC|O_EXCL/.test(flags)) return 'write';
  return /O_RDWR|O_CREAT/.test(flags) ? 'update' : 'read';
}

/** Follows each process's working directory, which calls such as `rename` do not show. */
class Processes {
  private readonly known = new Map<string, Process>();
  private readonly forks = new Map<string, { parent: string; thread: boolean }>();

  /** Collects the forks first, because a child's lines can come before the line of its fork. */
  constructor(
    log: Buffer,
    private readonly cwd: string,
  ) {
    for (const [, parent = '', call = '', args = '', child = ''] of calls(log)) {
      if (FORK.test(call)) this.forks.set(child, { parent, thread: args.includes('CLONE_FS') });
    }
  }

  get(pid: string): Process {
    let found = this.known.get(pid);
    if (found) return found;
    const fork = this.forks.get(pid);
    this.forks.delete(pid);
    const parent = fork ? this.get(fork.parent) : { fsState: { cwd: this.cwd }, program: '' };
    found = { fsState: fork?.thread ? parent.fsState : { ...parent.fsState }, program: parent.program };
    this.known.set(pid, found);
    return found;
  }
}

/** Parses the log line by line, since it can be longer than the longest string. */
function* calls(log: Buffer): Generator<RegExpExecArray> {
  for (let start = 0, end = log.indexOf(10); end >= 0; start = end + 1, end = log.indexOf(10, start)) {
    const match = LINE.exec(log.toString('latin1', start, end));
    if (match) yield match;
  }
}

/** Decodes a name. strace escapes names as C does, with each byte outside ASCII in octal. */
function unescaped(text: string): string {
  if (!text.includes('\\')) return text;
  const bytes = text.replace(/\\(?:([0-7]{1,3})|(.))/g, (_, octal, letter) =>
    octal ? String.fromCharCode(Number.parseInt(octal, 8)) : (ESCAPES[letter] ?? letter),
  );
  return Buffer.from(bytes, 'latin1').toString();
}
