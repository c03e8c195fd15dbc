import { randomBytes } from 'node:crypto';
import type { BuildContext } from '../../machine/machine.ts';
import { runClient } from '../remote/client.ts';
import { Disconnection, Shell } from '../remote/shell.ts';
import { type Allocation, currentAllocation, parseAllocation } from './options.ts';

const RELEASE_MS = 5000;
const ANSWER_MS = 5000;

/** An allocation, for as long as a build needs it. */
export interface Lease extends Allocation {
  release(): Promise<void>;
}

/**
 * Allocates nodes. `salloc` holds them while its command runs, which is a shell that reads from tsbuild. So they are
 * freed however tsbuild ends. `--no-kill` keeps the job when one of its nodes fails.
 */
export async function allocate(build: BuildContext, request: readonly string[], signal: AbortSignal): Promise<Lease> {
  const current = currentAllocation();
  if (current) return { ...current, release: async () => {} };
  // The job is cancelled by name, since its id is unknown while it is queued.
  const name = `tsbuild-${randomBytes(8).toString('hex')}`;
  const cancel = ['scancel', `--name=${name}`];
  build.onCrash(cancel);
  const holder = new Shell({ argv: ['salloc', '--quiet', '--no-kill', ...request, `--job-name=${name}`, 'sh'] });
  const release = async (): Promise<void> => {
    await holder.close(RELEASE_MS);
    if ((await holder.client.exited) !== 0) await runClient({ argv: cancel }, AbortSignal.timeout(RELEASE_MS));
  };
  try {
    await holder.handshake('tsb_say "$SLURM_JOB_ID" "$SLURM_JOB_CPUS_PER_NODE" "$SLURM_JOB_NODELIST"\n', signal);
    const [id, cpus = '', nodeList = ''] = (await holder.stdout.next())?.split(' ') ?? [];
    if (!id) throw new Disconnection('salloc named no job');
    return { ...parseAllocation(id, cpus, nodeList), release };
  } catch (error) {
    // Only an aborted request can have left a job to cancel.
    if (signal.aborted) await release();
    else await holder.close(RELEASE_MS);
    throw error;
  }
}

/** The names of a job's nodes, in order. */
export async function nodeNames({ nodeList }: Allocation, signal: AbortSignal): Promise<string[]> {
  if (!nodeList.includes('[')) return nodeList.split(',');
  const { ok, text, errorText } = await runClient({ argv: ['scontrol', 'show', 'hostnames', nodeList] }, signal);
  if (!ok) throw new Disconnection(errorText);
  return text.split('\n');
}

/** Whether Slurm says that a job is over. A controller that gives no answer says nothing. */
export async function hasEnded({ id }: Allocation): Promise<boolean> {
  const argv = ['squeue', '--noheader', '--states=all', '--format=%T', `--jobs=${id}`];
  const { ok, text, errorText } = await runClient({ argv }, AbortSignal.timeout(ANSWER_MS));
  return ok ? !/RUNNING|RESIZING|SUSPENDED/.test(text) : /Invalid job id/.test(errorText);
}
