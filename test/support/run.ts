import { type ChildProcess, spawn } from 'node:child_process';
import type { BuildEvent } from '../../src/events/events.ts';
import { until } from './until.ts';

type EventOf<Type> = Extract<BuildEvent, { type: Type }>;

/** One process, while it runs and afterwards. What is about events needs `--json`. */
export class Run {
  stdout = '';
  stderr = '';
  /** Both streams, in the order of arrival. */
  output = '';
  /** The exit code, once it has exited. */
  status: number | null = null;
  signal: NodeJS.Signals | null = null;
  /** Whether it has exited and its output is complete. */
  ended = false;
  readonly child: ChildProcess;
  private readonly seen = new Map<string, number>();

  constructor(
    command: string[],
    cwd: string,
    env: NodeJS.ProcessEnv,
    stdin?: string,
    user?: { uid: number; gid: number },
  ) {
    const [program = '', ...args] = command;
    // In a group of its own, so that a test can signal it as a terminal would.
    this.child = spawn(program, args, {
      cwd,
      env,
      ...user,
      detached: true,
      stdio: [stdin === undefined ? 'ignore' : 'pipe'],
    });
    this.child.stdin?.on('error', () => {}).end(stdin);
    for (const stream of ['stdout', 'stderr'] as const) {
      this.child[stream]?.setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
        this.output += text;
      });
    }
    this.child.on('error', (error) => {
      this.output += String(error);
    });
    this.child.on('close', (status, signal) => Object.assign(this, { status, signal, ended: true }));
  }

  get pid(): number {
    return this.child.pid as number;
  }

  get events(): BuildEvent[] {
    const lines = this.stdout.split('\n').slice(0, -1);
    return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line));
  }

  /** The chain (its name, or else its output) of each step that started, in order. */
  get started(): string[] {
    return this.eventsOf('step-start').map((event) => event.step.chain);
  }

  /** The chain of each step that ran and succeeded, sorted. */
  get ran(): string[] {
    const ends = this.eventsOf('step-end').filter((event) => event.status === 'ran');
    return ends.map((event) => event.step.chain).sort();
  }

  eventsOf<Type extends BuildEvent['type']>(type: Type): EventOf<Type>[] {
    return this.events.filter((event): event is EventOf<Type> => event.type === type);
  }

  /** Waits for a text or a pattern on either stream. */
  async printed(expected: string | RegExp): Promise<void> {
    const found = () => (typeof expected === 'string' ? this.output.includes(expected) : expected.test(this.output));
    await this.waitFor(found, String(expected));
  }

  /** Waits for a matching event that is later than the one of this type that it last returned. */
  async next<Type extends BuildEvent['type']>(type: Type, matches = (_: EventOf<Type>) => true) {
    const from = this.seen.get(type) ?? 0;
    const find = () => this.eventsOf(type).findIndex((event, index) => index >= from && matches(event)) + 1;
    const position = await this.waitFor(find, `the event ${type}`);
    this.seen.set(type, position);
    return this.eventsOf(type)[position - 1] as EventOf<Type>;
  }

  /** Waits for a condition, and fails at once if the process ends without it. */
  waitFor<T>(look: () => T, what = String(look)): Promise<NonNullable<T>> {
    const describe = () => `${what}; the output was:\n${this.output}`;
    return until(() => {
      const found = look();
      if (!found && this.ended) throw new Error(`exit ${this.status ?? this.signal} came before ${describe()}`);
      return found;
    }, describe);
  }

  async exit(): Promise<this> {
    await this.waitFor(() => this.ended, 'the exit');
    return this;
  }

  /** Signals the process alone, and waits for its end. */
  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<this> {
    this.child.kill(signal);
    return this.exit();
  }

  /** Signals its process group, as Ctrl-C in a terminal does. */
  signalGroup(signal: NodeJS.Signals = 'SIGINT'): void {
    process.kill(-this.pid, signal);
  }
}
