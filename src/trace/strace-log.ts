import { basename } from '../os/paths.ts';

/** One thing that a traced process did to a file. */
export interface Access {
  /**
   *   update  it was opened for both reading and writing
   *   alter   it was removed or moved away, or made as a folder or a device
   *   miss    it was not found
   *   look    it was found, and not opened for its content
   *   list    the names in the folder were read
   */
  readonly kind: 'read' | 'write' | 'update' | 'alter' | 'miss' | 'look' | 'list';
  /** Absolute, as the process spelt it. It is not normalized, since `..` after a link leads elsewhere than it seems. */
  readonly path: string;
  /** The path with links resolved, if the log gives it. */
  readonly real: string | undefined;
  /** Whether a link at the end of the path stands for its target. */
  readonly follows: boolean;
  /** Whether the file was started as a program. */
  readonly executed: boolean;
  /** The name of the program that did it. */
  readonly program: string;
}

const LINE = /^(\d+) +(\w+)\((.*)\) += (-?\d+)(?:<([^>]*)>| (E[A-Z]+))?/;
/** A path, after the folder that it starts from if the call takes one. */
const PATH_ARGUMENT = /(?:<([^>]*)>(?:\(deleted\))?, )?"((?:[^"\\]|\\.)*)"/g;
const FORK_LINE = /^(\d+) +(clone3?|v?fork)\((.*)\) += (\d+)/;
const FORK = /^(?:clone3?|v?fork)$/;
const TAKES_LINK_ITSELF = /^(?:lstat|readlink|rename|symlink|unlink|mk|rmdir)/;
const ALTERS = /^(?:unlink|mk|rmdir)/;
const LOOKS = /stat|access|readlink|chdir/;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '\r', v: '\v', f: '\f' };

interface Process {
  /** Threads share this object with their parent. */
  readonly fsState: { cwd: string };
  program: string;
}

/** Whether the log goes from the start of a command to its end. */
export function isWhole(log: Buffer): boolean {
  const [, pid] = /^(\d+ +)execve\(/.exec(log.toString('latin1', 0, 32)) ?? [];
  return pid !== undefined && ['exited', 'killed'].some((how) => log.lastIndexOf(`\n${pid}+++ ${how} `) >= 0);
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
    const [first, second] = pathsOf(call, args, self.fsState.cwd);
    if (first === undefined) continue;
    const flags = args.slice(args.lastIndexOf('"') + 1);
    const real = opened === undefined ? undefined : unescaped(opened);
    const follows = !TAKES_LINK_ITSELF.test(call) && !flags.includes('NOFOLLOW');
    const executed = call.startsWith('exec');
    const { program } = self;
    const access = (kind: Access['kind'], path = first): Access => ({ kind, path, real, follows, executed, program });
    const kind = kindOf(call, flags);
    if (error) {
      // Any other error, such as that of `readlink` on a plain file, is also an answer about what is there.
      if (kind === 'read' || kind === 'look' || (kind === 'update' && !flags.includes('O_CREAT')))
        yield access(error === 'ENOENT' || error === 'ENOTDIR' ? 'miss' : 'look');
      continue;
    }
    if (kind) yield access(kind);
    if (call.endsWith('chdir')) self.fsState.cwd = first;
    else if (executed) self.program = basename(first);
    else if (call.startsWith('rename')) yield access('alter');
    if (second !== undefined && /^(?:rename|link|symlink)/.test(call)) yield access('write', second);
  }
}

/** The absolute paths that a call names. One that only asks about an open file names none. */
function pathsOf(call: string, args: string, cwd: string): (string | undefined)[] {
  if (call === 'fchdir' || call.startsWith('getdents')) return [unescaped(/<([^>]*)>/.exec(args)?.[1] ?? cwd)];
  return [...args.matchAll(PATH_ARGUMENT)].slice(0, 2).map(([, from, path]) => {
    if (!path) return undefined;
    return path.startsWith('/') ? unescaped(path) : `${from === undefined ? cwd : unescaped(from)}/${unescaped(path)}`;
  });
}

/** What a call does to the first path that it names. */
function kindOf(call: string, flags: string): Access['kind'] | undefined {
  if (call.startsWith('open')) {
    if (/O_DIRECTORY|O_PATH|O_TMPFILE/.test(flags)) return 'look';
    if (/O_WRONLY|O_TRUNC|O_EXCL/.test(flags)) return 'write';
    return /O_RDWR|O_CREAT/.test(flags) ? 'update' : 'read';
  }
  if (LOOKS.test(call)) return 'look';
  if (ALTERS.test(call)) return 'alter';
  if (call.startsWith('getdents')) return 'list';
  if (call === 'creat' || call.startsWith('truncate')) return 'write';
  return call.startsWith('symlink') ? undefined : 'read';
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
    for (const [, parent = '', , args = '', child = ''] of calls(log, FORK_LINE)) {
      this.forks.set(child, { parent, thread: args.includes('CLONE_FS') });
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
function* calls(log: Buffer, pattern = LINE): Generator<RegExpExecArray> {
  for (let start = 0, end = log.indexOf(10); end >= 0; start = end + 1, end = log.indexOf(10, start)) {
    const match = pattern.exec(log.toString('latin1', start, end));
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
