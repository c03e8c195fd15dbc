import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { unlessAborted } from '../../base/waiting.ts';
import type { BuildContext, Command } from '../../machine/machine.ts';
import { runClient } from '../remote/client.ts';
import { type Connection, Connector } from '../remote/connection.ts';
import { Host } from '../remote/host.ts';
import type { ScriptResult } from '../remote/run-script.ts';
import { Disconnection, Shell } from '../remote/shell.ts';
import { type Allocation, currentAllocation, parseAllocation } from './options.ts';

export function slurmConnector(build: BuildContext, name: string, request: readonly string[]): Connector {
  return new Connector(build, {
    name,
    reachHint: 'check the cluster with sinfo, and whether the job was cancelled or ran out of time',
    folderHint: 'the nodes must see the project under the same path',
    open: async (signal) => new Cluster(await allocate(build, request, signal)),
  });
}

interface ClusterNode {
  readonly index: number;
  readonly cpus: number;
  running: number;
  host?: Promise<Host>;
}

/** The nodes of one allocation. Each command goes to the one with the most CPUs to spare. */
class Cluster implements Connection {
  private readonly nodes: ClusterNode[];
  private readonly hosts: Host[] = [];
  private readonly closed = new AbortController();
  private failed = false;

  constructor(private readonly lease: Lease) {
    this.nodes = lease.cpus.map((cpus, index) => ({ index, cpus, running: 0 }));
    setMaxListeners(0, this.closed.signal);
  }

  get lost(): boolean {
    return this.failed || this.hosts.some((host) => host.disconnection);
  }

  async run(command: Command): Promise<ScriptResult> {
    const load = (node: ClusterNode): number => (node.running + 1) / node.cpus;
    const node = this.nodes.reduce((best, other) => (load(other) < load(best) ? other : best));
    node.running++;
    try {
      node.host ??= this.connect(node);
      return await (await unlessAborted(command.signal, node.host)).runInPlace(command);
    } finally {
      node.running--;
    }
  }

  async close(): Promise<void> {
    this.closed.abort();
    await Promise.allSettled(this.nodes.map(async (node) => (await node.host)?.close()));
    await this.lease.release();
  }

  /** Connects to a node. Job steps overlap, so that an idle shell reserves no CPU; the slots limit the work. */
  private async connect({ index, cpus }: ClusterNode): Promise<Host> {
    const place = [`--relative=${index}`, '--nodes=1', '--ntasks=1', `--cpus-per-task=${cpus}`, '--overlap'];
    const argv = ['srun', `--jobid=${this.lease.id}`, ...place, '--job-name=tsbuild', '--mpi=none', '--export=ALL'];
    // Without --unbuffered, Slurm holds back part of a line.
    const clientCommand = {
      argv: [...argv, '--unbuffered', '--quiet', 'sh'],
      env: { SLURM_JOB_ID: this.lease.id },
    };
    try {
      const host = await Host.open(clientCommand, clientCommand, this.closed.signal);
      // srun waits for ever on a node that has died along with the controller.
      host.supervisor.startHeartbeat();
      this.hosts.push(host);
      return host;
    } catch (error) {
      this.failed = true;
      throw error;
    }
  }
}

const RELEASE_MS = 5000;

/** An allocation, for as long as a build needs it. */
interface Lease extends Allocation {
  release(): Promise<void>;
}

/**
 * Allocates nodes. `salloc` holds them while its command runs, which is a shell that reads from tsbuild. So they are
 * freed however tsbuild ends.
 */
async function allocate(build: BuildContext, request: readonly string[], signal: AbortSignal): Promise<Lease> {
  const current = currentAllocation();
  if (current) return { ...current, release: async () => {} };
  // The job is cancelled by name, since its id is unknown while it is queued.
  const name = `tsbuild-${randomBytes(8).toString('hex')}`;
  const cancel = ['scancel', `--name=${name}`];
  build.onCrash(cancel);
  const holder = new Shell({ argv: ['salloc', '--quiet', ...request, `--job-name=${name}`, 'sh'] });
  const release = async (): Promise<void> => {
    await holder.close(RELEASE_MS);
    if ((await holder.client.exited) !== 0) await runClient({ argv: cancel }, AbortSignal.timeout(RELEASE_MS));
  };
  try {
    await holder.handshake('tsb_say "$SLURM_JOB_ID" "$SLURM_JOB_CPUS_PER_NODE"\n', signal);
    const [id, cpus = ''] = (await holder.stdout.next())?.split(' ') ?? [];
    if (!id) throw new Disconnection('salloc named no job');
    return { ...parseAllocation(id, cpus), release };
  } catch (error) {
    // Only an aborted request can have left a job to cancel.
    if (signal.aborted) await release();
    else await holder.close(RELEASE_MS);
    throw error;
  }
}
