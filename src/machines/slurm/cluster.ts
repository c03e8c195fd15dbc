import { setMaxListeners } from 'node:events';
import { unlessAborted } from '../../base/waiting.ts';
import type { BuildContext, Command } from '../../machine/machine.ts';
import { Host } from '../remote/host.ts';
import type { Outcome } from '../remote/job.ts';
import { type Session, Sessions } from '../remote/session.ts';
import { runInPlace } from '../remote/shared-files.ts';
import { allocate, type Lease } from './allocate.ts';

export function slurmSessions(build: BuildContext, name: string, request: readonly string[]): Sessions {
  return new Sessions(build, {
    name,
    reachHint: 'check the cluster with sinfo, and whether the job was cancelled or ran out of time',
    folderHint: 'the nodes must see the project under the same path',
    open: async (signal) => new Cluster(await allocate(build, request, signal)),
  });
}

interface Node {
  readonly index: number;
  readonly cpus: number;
  running: number;
  host?: Promise<Host>;
}

/** The nodes of one allocation. Each command goes to the one with the most CPUs to spare. */
class Cluster implements Session {
  private readonly nodes: Node[];
  private readonly hosts: Host[] = [];
  private readonly closed = new AbortController();
  private failed = false;

  constructor(private readonly lease: Lease) {
    this.nodes = lease.cpus.map((cpus, index) => ({ index, cpus, running: 0 }));
    setMaxListeners(0, this.closed.signal);
  }

  get lost(): boolean {
    return this.failed || this.hosts.some((host) => host.loss);
  }

  async run(command: Command): Promise<Outcome> {
    const load = (node: Node): number => (node.running + 1) / node.cpus;
    const node = this.nodes.reduce((best, other) => (load(other) < load(best) ? other : best));
    node.running++;
    try {
      node.host ??= this.enter(node);
      return await runInPlace(await unlessAborted(command.signal, node.host), command);
    } finally {
      node.running--;
    }
  }

  async close(): Promise<void> {
    this.closed.abort();
    await Promise.allSettled(this.nodes.map(async (node) => (await node.host)?.close()));
    await this.lease.release();
  }

  /** Steps overlap, since an idle shell must hold no CPU back: the slots are what bounds the work. */
  private async enter({ index, cpus }: Node): Promise<Host> {
    const place = [`--relative=${index}`, '--nodes=1', '--ntasks=1', `--cpus-per-task=${cpus}`, '--overlap'];
    const argv = ['srun', `--jobid=${this.lease.id}`, ...place, '--job-name=tsbuild', '--mpi=none', '--export=ALL'];
    // Without --unbuffered, Slurm holds back part of a line.
    const launch = {
      argv: [...argv, '--unbuffered', '--quiet', 'sh'],
      env: { ...process.env, SLURM_JOB_ID: this.lease.id },
    };
    try {
      const host = await Host.open(launch, launch, this.closed.signal);
      // srun waits for ever on a node that has died along with the controller.
      host.warden.expectAnswers();
      this.hosts.push(host);
      return host;
    } catch (error) {
      this.failed = true;
      throw error;
    }
  }
}
