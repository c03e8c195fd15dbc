import { randomBytes } from 'node:crypto';
import type { BuildContext } from '../../machine/machine.ts';
import { ask } from '../remote/client.ts';
import { Disconnection, Shell } from '../remote/shell.ts';
import { type Allocation, currentAllocation, parseAllocation } from './request.ts';

const RELEASE_MS = 5000;

/** An allocation, for as long as a build needs it. */
export interface Lease extends Allocation {
  release(): Promise<void>;
}

/**
 * `salloc` holds the nodes for as long as its command runs, and that is a shell that reads from us:
 * however tsbuild ends, the pipe closes and the nodes are free.
 */
export async function allocate(build: BuildContext, request: readonly string[], signal: AbortSignal): Promise<Lease> {
  const current = currentAllocation();
  if (current) return { ...current, release: async () => {} };
  // By name, since a job that is still in the queue has told us no id.
  const name = `tsbuild-${randomBytes(8).toString('hex')}`;
  const cancel = ['scancel', `--name=${name}`];
  build.onCrash(cancel);
  const holder = new Shell({ argv: ['salloc', '--quiet', ...request, `--job-name=${name}`, 'sh'] });
  const release = async (): Promise<void> => {
    await holder.close(RELEASE_MS);
    if ((await holder.client.exited) !== 0) await ask({ argv: cancel }, AbortSignal.timeout(RELEASE_MS));
  };
  try {
    await holder.greet('tsb_say "$SLURM_JOB_ID" "$SLURM_JOB_CPUS_PER_NODE"\n', signal);
    const [id, cpus = ''] = (await holder.stdout.next())?.split(' ') ?? [];
    if (!id) throw new Disconnection('salloc named no job');
    return { ...parseAllocation(id, cpus), release };
  } catch (error) {
    // Only a request that we broke off can have left a job.
    if (signal.aborted) await release();
    else await holder.close(RELEASE_MS);
    throw error;
  }
}
