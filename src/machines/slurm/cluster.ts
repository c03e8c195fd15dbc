import { setMaxListeners } from 'node:events';
import { NodeLostError } from '../../base/errors.ts';
import { unlessAborted } from '../../base/waiting.ts';
import type { BuildContext, Command } from '../../machine/machine.ts';
import { type Connection, Connector } from '../remote/connection.ts';
import { Host } from '../remote/host.ts';
import type { ScriptResult } from '../remote/run-script.ts';
import { Disconnection } from '../remote/shell.ts';
import { allocate, hasEnded, type Lease, nodeNames } from './lease.ts';

/**
 * Variables that `srun` takes for options, and that describe the enclosing job step or its streams. A step of ours
 * has one task on one node, often with other CPUs, and talks to tsbuild through its streams.
 */
const ENCLOSING_STEP =
  /^SLURM_((CPU|MEM)_BIND.*|DISTRIBUTION|DIST_PLANESIZE|NTASKS_PER_.*|(CPUS|TRES)_PER_TASK|EXCLUSIVE|HOSTFILE|NO_KILL|LABELIO|STD(IN|OUT|ERR)MODE)$/;

export function slurmConnector(build: BuildContext, name: string, request: readonly string[]): Connector {
  return new Connector(build, {
    name,
    reachHint: 'check the cluster with sinfo, and whether the job was cancelled or ran out of time',
    folderHint: 'the nodes must see the project under the same path',
    async open(signal) {
      const lease = await allocate(build, request, signal);
      const names = await nodeNames(lease, signal).catch(async (error) => {
        await lease.release();
        throw error;
      });
      return new Cluster(name, lease, names);
    },
  });
}

interface ClusterNode {
  readonly name: string;
  readonly cpus: number;
  running: number;
  host?: Promise<Host>;
  /** Set when the node is lost. It settles once Slurm has told whether the whole job is over. */
  dropped?: Promise<void>;
}

/** The nodes of one allocation. Each command goes to the one with the most CPUs to spare. */
class Cluster implements Connection {
  private readonly nodes: ClusterNode[];
  private readonly closed = new AbortController();
  /** Why no command can run any more. */
  private end: Disconnection | undefined;
  /** A step was told to run again here. It must learn of the end, or it could ask for new nodes for ever. */
  private retrying = false;

  constructor(
    private readonly name: string,
    private readonly lease: Lease,
    names: readonly string[],
  ) {
    this.nodes = names.map((name, index) => ({ name, cpus: lease.cpus[index] ?? 1, running: 0 }));
    setMaxListeners(0, this.closed.signal);
  }

  get lost(): boolean {
    return this.end !== undefined && !this.retrying;
  }

  async run(command: Command): Promise<ScriptResult> {
    if (this.end) throw this.reportEnd(this.end);
    const load = (node: ClusterNode): number => (node.dropped ? Infinity : (node.running + 1) / node.cpus);
    const node = this.nodes.reduce((best, other) => (load(other) < load(best) ? other : best));
    let host: Host | undefined;
    node.running++;
    try {
      node.host ??= this.connect(node);
      host = await unlessAborted(command.signal, node.host);
      return await host.runInPlace(command);
    } catch (error) {
      if (!(error instanceof Disconnection)) throw error;
      if (host && !host.refusal) {
        // A command can end its own job step, as by using too much memory, on a node that still answers.
        await unlessAborted(command.signal, host.supervisor.request(':'));
        if (!host.disconnection) throw error;
      }
      await this.drop(node, error);
      if (this.end) throw this.reportEnd(this.end);
      this.retrying = true;
      throw new NodeLostError(`lost node ${node.name} of ${this.name}: ${error.message}`);
    } finally {
      node.running--;
    }
  }

  async close(): Promise<void> {
    this.closed.abort();
    await Promise.allSettled(this.nodes.map(async (node) => (await node.host)?.close()));
    await Promise.all(this.nodes.map((node) => node.dropped));
    await this.lease.release();
  }

  private reportEnd(end: Disconnection): Disconnection {
    this.retrying = false;
    return end;
  }

  /** Gives a node no more commands. */
  private drop(node: ClusterNode, cause: Disconnection): Promise<void> {
    const check = async (): Promise<void> => {
      if (this.closed.signal.aborted) this.end ??= cause;
      else if (this.nodes.every((other) => other === node || other.dropped))
        this.end ??= new Disconnection(`no node is left; on ${node.name}: ${cause.message}`);
      else if (await hasEnded(this.lease)) this.end ??= cause;
    };
    node.dropped ??= check();
    return node.dropped;
  }

  /**
   * Connects to a node by name, since the others move up in the job when one fails. Job steps overlap, so that an idle
   * shell reserves no CPU; the slots limit the work.
   */
  private async connect(node: ClusterNode): Promise<Host> {
    const place = [`--nodelist=${node.name}`, '--nodes=1', '--ntasks=1', `--cpus-per-task=${node.cpus}`, '--overlap'];
    const argv = ['srun', `--jobid=${this.lease.id}`, ...place, '--job-name=tsbuild', '--mpi=none', '--export=ALL'];
    const unset = Object.keys(process.env).filter((name) => ENCLOSING_STEP.test(name));
    // Without --unbuffered, Slurm holds back part of a line.
    const clientCommand = {
      argv: [...argv, '--unbuffered', '--quiet', 'sh'],
      env: { ...Object.fromEntries(unset.map((name) => [name, undefined])), SLURM_JOB_ID: this.lease.id },
    };
    const host = await Host.open(clientCommand, clientCommand, this.closed.signal);
    // srun waits for ever on a node that has died along with the controller.
    host.supervisor.startHeartbeat();
    void host.supervisor.gone.then((cause) => this.drop(node, cause));
    return host;
  }
}
