import type { Writable } from 'node:stream';
import type { OutputSink } from '../../machine/machine.ts';
import { STARTED, wrapScript } from './scripts.ts';
import type { Shell } from './shell.ts';

/** Shell text to run on a host, with its streams. */
export interface RemoteScript {
  /** The script must report with `tsb_say` either that it has started or why it cannot. */
  readonly text: string;
  /** True for a script of tsbuild's own, which is known to leave no process behind. */
  readonly leavesNothing?: boolean;
  readonly stdin?: AsyncIterable<Uint8Array> | undefined;
  readonly stdout: OutputSink;
  readonly stderr: OutputSink;
  readonly signal: AbortSignal;
}

export interface ScriptResult {
  readonly status: number;
  /** Why the script did not start its program. */
  readonly startError?: string | undefined;
}

/**
 * Runs a script in an idle shell. The status arrives in a mark, so an exit code is never mistaken for a lost
 * connection. `fail` is called if a sink or the source throws, and that sink's later output is dropped.
 */
export async function runScript(
  shell: Shell,
  script: RemoteScript,
  fail: (error: unknown) => void,
): Promise<ScriptResult> {
  const [stdout, stderr] = [guarded(script.stdout, fail), guarded(script.stderr, fail)];
  const streams = { hasStdin: script.stdin !== undefined, merged: script.stdout === script.stderr };
  shell.send(wrapScript(script.text, { ...streams, relayed: !script.leavesNothing }));
  const errors = shell.stderr.next(stderr);
  const { stdin } = shell.client.child;
  let startError: string | undefined;
  for (;;) {
    const mark = await shell.stdout.next(stdout);
    if (mark === undefined) throw await shell.disconnection(errors);
    if (/^\d+$/.test(mark)) {
      if ((await errors) === undefined) throw await shell.disconnection(errors);
      if (script.stdin) stdin.destroy();
      return { status: Number(mark), startError };
    }
    if (mark !== STARTED) startError = mark;
    else if (script.stdin) feed(script.stdin, stdin).catch(fail);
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

/** Leaves stdin open if the source throws, so that the command does not take partial input as complete. */
async function feed(source: AsyncIterable<Uint8Array>, stdin: Writable): Promise<void> {
  for await (const chunk of source) {
    if (await new Promise((resolve) => stdin.write(chunk, resolve))) return;
  }
  stdin.end();
}
