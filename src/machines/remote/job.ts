import type { Writable } from 'node:stream';
import type { OutputSink } from '../../machine/machine.ts';
import { jobScript, STARTED } from './scripts.ts';
import type { Shell } from './shell.ts';

/** Shell text to run on a host, with its streams. */
export interface Job {
  /** It must `tsb_say` either that it has started or why it will not. */
  readonly script: string;
  readonly stdin?: AsyncIterable<Uint8Array> | undefined;
  readonly stdout: OutputSink;
  readonly stderr: OutputSink;
  readonly signal: AbortSignal;
}

export interface Outcome {
  readonly status: number;
  /** What the job said in place of starting. */
  readonly refusal?: string | undefined;
}

/**
 * Runs a job in an idle shell. A status comes only in a mark, so no exit code is ever taken for a lost connection.
 * `fail` hears of a sink or a source that throws; the job's output is dropped from then on.
 */
export async function runJob(shell: Shell, job: Job, fail: (error: unknown) => void): Promise<Outcome> {
  const [stdout, stderr] = [guarded(job.stdout, fail), guarded(job.stderr, fail)];
  shell.send(jobScript(job.script, { fed: job.stdin !== undefined, merged: job.stdout === job.stderr }));
  const errors = shell.stderr.next(stderr);
  const { stdin } = shell.client.child;
  let refusal: string | undefined;
  for (;;) {
    const said = await shell.stdout.next(stdout);
    if (said === undefined) throw await shell.loss(errors);
    if (/^\d+$/.test(said)) {
      if ((await errors) === undefined) throw await shell.loss(errors);
      if (job.stdin) stdin.destroy();
      return { status: Number(said), refusal };
    }
    if (said !== STARTED) refusal = said;
    else if (job.stdin) feed(job.stdin, stdin).catch(fail);
  }
}

function guarded(sink: OutputSink, fail: (error: unknown) => void): OutputSink {
  let broken = false;
  return async (chunk) => {
    try {
      if (!broken) await sink(chunk);
    } catch (error) {
      broken = true;
      fail(error);
    }
  };
}

/** Leaves stdin open if the source throws, so that the command cannot take a part for the whole. */
async function feed(source: AsyncIterable<Uint8Array>, stdin: Writable): Promise<void> {
  for await (const chunk of source) {
    if (await new Promise((resolve) => stdin.write(chunk, resolve))) return;
  }
  stdin.end();
}
