import { stripVTControlCharacters } from 'node:util';
import { clock } from '../base/clock.ts';
import { startTimeLimit } from '../base/time-limit.ts';
import type { OutputSink } from '../machine/machine.ts';
import type { TaskResult } from '../schedule/runner.ts';
import type { ServeOptions } from '../script/chain.ts';
import type { Stream } from './command/capture.ts';
import { lineOutlet } from './command/streams.ts';
import type { Job } from './job.ts';
import { StepFault } from './step-fault.ts';
import type { StepRun } from './step-run.ts';

const READY_WITHIN_MS = 30_000;
const PROBE_EVERY_MS = 25;

/** One run of a service, from its start until it is stopped or restarted. */
export class Service {
  readonly job: Job;
  /** Settles with nothing once it is ready, or with its ending if that comes first. */
  readonly started: Promise<TaskResult | undefined>;
  /** Settles when its whole process tree is gone. */
  readonly ended: Promise<TaskResult>;
  ready = false;
  private onReady = (): void => {};

  /** `createJob` makes the task's job, which calls the given function for the last step. */
  constructor(
    createJob: (serve: (run: StepRun) => Promise<void>) => Job,
    private readonly after: readonly number[],
  ) {
    this.job = createJob((run) => this.serve(run));
    const ready = new Promise<undefined>((resolve) => {
      this.onReady = () => resolve(undefined);
    });
    this.ended = this.job.run();
    this.started = Promise.race([ready, this.ended]);
  }

  private async serve(run: StepRun): Promise<void> {
    const { events } = run.job;
    const { controller, info: step } = run;
    const { ready: condition } = run.step.spec.options;
    const address = addressOf(condition);
    if (address && (await accepts(address))) {
      throw new StepFault('start', `port ${address.port} is already in use`, {
        hints: ['stop what listens there, or use another port'],
      });
    }
    const limit = run.timeout ?? READY_WITHIN_MS;
    const endTimeLimit = startTimeLimit(limit, () =>
      controller.abort(new StepFault('timeout', `it was not ready within ${limit} ms`)),
    );
    let over = false;
    const becomeReady = (): void => {
      if (this.ready || over || controller.signal.aborted) return;
      endTimeLimit();
      this.ready = run.ready = true;
      events.emit({
        type: 'step-end',
        step,
        status: 'ready',
        duration: clock() - run.startedAt,
        after: this.after,
      });
      this.onReady();
    };
    const sink = (stream: Stream): OutputSink => {
      const lines = lineOutlet((line) => matches(condition, stripVTControlCharacters(line)) && becomeReady());
      return (chunk) => {
        events.emit({ type: 'output', step, stream, data: Buffer.from(chunk), live: true });
        if (this.ready) return events.backlog();
        lines.write(chunk);
        return undefined;
      };
    };
    const probe = async (): Promise<void> => {
      while (address && !over && !(await accepts(address)))
        await new Promise((resolve) => setTimeout(resolve, PROBE_EVERY_MS));
      becomeReady();
    };
    try {
      const running = run.runCommands(sink('stdout'), sink('stderr'));
      if (address || condition === undefined) void probe();
      await running;
      throw new StepFault('exit-code', 'the service ended by itself, with exit code 0');
    } catch (error) {
      throw controller.signal.reason instanceof StepFault ? controller.signal.reason : error;
    } finally {
      over = true;
      endTimeLimit();
    }
  }
}

function matches(condition: ServeOptions['ready'], line: string): boolean {
  return typeof condition === 'string'
    ? line.includes(condition)
    : condition instanceof RegExp && line.search(condition) >= 0;
}

function addressOf(condition: ServeOptions['ready']): { port: number; host?: string } | undefined {
  if (typeof condition === 'number') return { port: condition };
  return typeof condition === 'object' && 'port' in condition ? condition : undefined;
}

/** With no host named, either loopback address will do: servers differ in which they take for `localhost`. */
async function accepts({ port, host }: { port: number; host?: string }): Promise<boolean> {
  const { connect } = process.getBuiltinModule('node:net');
  const probe = (address: string): Promise<boolean> =>
    new Promise((resolve) => {
      const socket = connect({ port, host: address, timeout: 1000 });
      const answer = (open: boolean): void => {
        socket.destroy();
        resolve(open);
      };
      // With nobody listening, a socket can be given the very port that it dials, and connect to itself.
      socket.on('connect', () => answer(socket.localPort !== port));
      socket.on('error', () => answer(false)).on('timeout', () => answer(false));
    });
  return (await Promise.all((host === undefined ? ['127.0.0.1', '::1'] : [host]).map(probe))).includes(true);
}
