import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import * as api from 'tsbuild';
import { onTestFinished } from 'vitest';
import { Gate } from './gate.ts';
import { handOver, Installation, IS_ROOT, ORDINARY_USER, unlockFolders } from './ordinary-user.ts';
import { BIN, CACHE } from './paths.ts';
import { CASELESS_MOUNT } from './platform.ts';
import { processesWith } from './processes.ts';
import { Run } from './run.ts';

export type Tree = Record<string, string | Uint8Array>;

/** May follow the arguments of a command. */
export interface RunOptions {
  /** Relative to the root. */
  cwd?: string;
  env?: Record<string, string | undefined>;
  stdin?: string;
}
type Arguments = (string | RunOptions)[];

/** What would make a run depend on who started the tests. */
const AMBIENT =
  /^(CI|FORCE_COLOR|NO_COLOR|MAKEFLAGS|MAKELEVEL|XDG_RUNTIME_DIR|NODE_ENV|NODE_PATH|NODE_EXTRA_CA_CERTS|TSBUILD_(?!TEST_PLATFORM).*|AWS_.*|(HTTPS?|NO)_PROXY|(https?|no)_proxy|npm_(?!config).*)$/;

const freshFolder = (parent: string): string => fs.realpathSync(fs.mkdtempSync(join(parent, 'tsbuild-test-')));

/** A project in a temporary folder, and the processes that were started in it. */
export class Project {
  /** Holds the root, and whatever must be outside it. */
  readonly outside = freshFolder(CASELESS_MOUNT ?? tmpdir());
  /** For named pipes and sockets, which that mount cannot hold. */
  private readonly scratch = CASELESS_MOUNT ? freshFolder(tmpdir()) : this.outside;
  readonly root = join(this.outside, 'project');
  /** The `TMPDIR` of its processes. */
  readonly tmp = join(this.scratch, 'tmp');
  protected readonly runs: Run[] = [];
  private gates = 0;
  private installation: Installation | undefined;

  constructor(tree: Tree = {}) {
    fs.mkdirSync(this.root);
    fs.mkdirSync(this.tmp);
    for (const [name, content] of Object.entries(tree)) this.write(name, content);
  }

  /**
   * From here on its processes run as a user who is not root, and who owns the project's files.
   * It changes nothing unless the tests run as root.
   */
  unprivileged(): this {
    if (IS_ROOT) this.installation ??= new Installation();
    return this;
  }

  path(name: string): string {
    return resolve(this.root, name);
  }

  /** A file that starts with `#!` is made executable. */
  write(name: string, content: string | Uint8Array): this {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    const mode = typeof content === 'string' && content.startsWith('#!') ? 0o755 : 0o644;
    fs.writeFileSync(this.path(name), content, { mode });
    if (this.installation) handOver(this.outside);
    return this;
  }

  /** Writes the script. Unless it imports from 'tsbuild' itself, what it calls is imported on its first line. */
  script(body: string, name = 'tsbuild.config.ts'): this {
    const used = Object.keys(api).filter((each) => new RegExp(`(?<![\\w.])${each}[(\`]`).test(body));
    return this.write(name, body.includes("from 'tsbuild'") ? body : `import { ${used} } from 'tsbuild'; ${body}`);
  }

  read(name: string): string {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  /** As `read`, for a file that a running build may not have made yet, or may be replacing. */
  tryRead(name: string): string | undefined {
    try {
      return this.read(name);
    } catch {
      return undefined;
    }
  }

  exists(name: string): boolean {
    return fs.existsSync(this.path(name));
  }

  /** Everything under a folder, sorted. */
  list(name = '.'): string[] {
    return fs.readdirSync(this.path(name), { recursive: true, encoding: 'utf8' }).sort();
  }

  remove(name: string): void {
    fs.rmSync(this.path(name), { recursive: true });
  }

  /** Gives a file another mtime, however coarse the clock. */
  touch(name: string): void {
    const time = new Date(Math.max(Date.now(), fs.statSync(this.path(name)).mtimeMs + 10));
    fs.utimesSync(this.path(name), time, time);
  }

  gate(): Gate {
    return new Gate(join(this.scratch, `gate-${this.gates++}`));
  }

  /** Starts any program. */
  spawn(...args: Arguments): Run {
    const { cwd = '.', env, stdin } = args.find((each) => typeof each === 'object') ?? {};
    const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !AMBIENT.test(name)));
    const own = { TMPDIR: this.tmp, XDG_CACHE_HOME: CACHE, TEST_PROJECT: this.outside };
    const command = args.filter((each) => typeof each === 'string');
    const run = this.installation
      ? this.spawnUnprivileged(this.installation, command, cwd, { ...inherited, ...own }, { env, stdin })
      : new Run(command, this.path(cwd), { ...inherited, ...own, ...env }, stdin);
    this.runs.push(run);
    return run;
  }

  /** Runs any program to its end, and throws unless it succeeds. */
  async exec(...args: Arguments): Promise<Run> {
    const run = await this.spawn(...args).exit();
    if (run.status !== 0) throw new Error(`exit ${run.status ?? run.signal}: ${args.join(' ')}\n${run.output}`);
    return run;
  }

  /** Starts tsbuild. */
  start(...args: Arguments): Run {
    return this.spawn(process.execPath, BIN, ...args);
  }

  /** Runs tsbuild to its end, whatever its status. */
  run(...args: Arguments): Promise<Run> {
    return this.start(...args).exit();
  }

  /** Runs tsbuild with `--json`, and throws unless it succeeds: `expect((await p.build()).ran).toEqual([…])`. */
  build(...args: Arguments): Promise<Run> {
    return this.exec(process.execPath, BIN, '--json', ...args);
  }

  /** The ids of the living processes that descend from those started here. */
  processes(): number[] {
    return processesWith(`TEST_PROJECT=${this.outside}`);
  }

  async dispose(): Promise<void> {
    const running = this.runs.filter((run) => !run.ended);
    // tsbuild gets a moment to end what it started, which may be on another machine.
    const grace = new Promise((resolve) => setTimeout(resolve, 5000).unref());
    await Promise.race([Promise.all(running.map((run) => run.stop().catch(() => {}))), grace]);
    for (const run of running) run.child.kill('SIGKILL');
    for (const pid of this.processes()) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has ended by itself.
      }
    }
    if (!IS_ROOT) unlockFolders(this.outside);
    for (const folder of [this.outside, this.scratch])
      fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    this.installation?.dispose();
  }

  private spawnUnprivileged(
    { node, bin }: Installation,
    command: string[],
    cwd: string,
    usual: NodeJS.ProcessEnv,
    { env, stdin }: RunOptions,
  ): Run {
    const HOME = join(this.outside, 'home');
    fs.mkdirSync(HOME, { recursive: true });
    handOver(this.outside);
    const PATH = node === process.execPath ? usual.PATH : `${dirname(node)}${delimiter}${usual.PATH}`;
    const own = { HOME, PATH, XDG_CACHE_HOME: join(HOME, '.cache') };
    const words = command.map((word) => (word === process.execPath ? node : word === BIN ? bin : word));
    return new Run(words, this.path(cwd), { ...usual, ...own, ...env }, stdin, ORDINARY_USER);
  }
}

/** A project that is cleaned up when the test ends. In `beforeAll`, use `new Project()` and `dispose()`. */
export function project(tree: Tree = {}, script?: string): Project {
  const made = new Project(tree);
  onTestFinished(() => made.dispose());
  return script === undefined ? made : made.script(script);
}
