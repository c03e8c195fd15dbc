import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, vi } from 'vitest';
import { allProcesses } from '../../../src/os/processes.ts';
import { findTool } from '../../support/tools.ts';
import { Daemon, killAll, serverFolder, standIn } from './daemon.ts';

const CLIENTS = ['salloc', 'srun', 'scancel', 'squeue', 'sinfo', 'scontrol'];
export const SLURM_TOOLS = [...CLIENTS, 'slurmctld', 'slurmd', 'munged', 'unshare', 'nsenter', 'ip'];

const CONTROLLER = '10.0.0.254';
const addressOf = (node: string) => `10.0.0.${node.slice(1)}`;

const configuration = (folder: string, nodes: string[], cpus: number) => `
ClusterName=test
SlurmctldHost=localhost(${CONTROLLER})
SlurmUser=root
AuthInfo=socket=${folder}/munge.sock
StateSaveLocation=${folder}/state
SlurmdSpoolDir=${folder}/spool/%n
SlurmctldPidFile=${folder}/ctld.pid
SlurmdPidFile=${folder}/%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MessageTimeout=5
ReturnToService=2
${nodes.map((node) => `NodeName=${node} NodeAddr=${addressOf(node)} CPUs=${cpus}`).join('\n')}
PartitionName=p Nodes=ALL Default=YES State=UP
`;

/**
 * A real cluster. The controller and the clients share one network namespace, and each node has another, all joined
 * by a bridge that leads nowhere else. It needs root. `path` leads to its clients.
 */
class Slurm {
  readonly folder = serverFolder('slurm');
  readonly path = `${this.folder}/bin:${process.env.PATH}`;
  private munge: Daemon | undefined;
  private enter: string[] = [];
  /** For each node, a process that keeps its namespaces. */
  private readonly holders = new Map<string, Daemon>();

  constructor(
    private readonly nodes: string[],
    private readonly cpus: number,
  ) {}

  async setUp(): Promise<this> {
    const { folder } = this;
    chmodSync(folder, 0o755);
    writeFileSync(`${folder}/munge.key`, randomBytes(128), { mode: 0o600 });
    writeFileSync(`${folder}/slurm.conf`, configuration(folder, this.nodes, this.cpus));
    const bridge = `ip link add hub type bridge && ip addr add ${CONTROLLER}/24 dev hub && ip link set hub up`;
    const network = `ip link set lo up && ${bridge} && hostname localhost && exec "$@"`;
    const files = { socket: 'sock', 'key-file': 'key', 'pid-file': 'pid', 'seed-file': 'seed' };
    const options = Object.entries(files).map(([name, suffix]) => `--${name}=${folder}/munge.${suffix}`);
    const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
    this.munge = new Daemon(['unshare', '--net', '--uts', 'sh', '-c', network, 'sh', 'munged', '-F', ...options], env);
    await this.munge.ready(() => existsSync(`${folder}/munge.sock`));
    this.enter = this.entering(this.munge);
    for (const node of this.nodes) {
      const line = `hostname ${node} && echo ready && exec sleep infinity`;
      const holder = new Daemon(['unshare', '--net', '--uts', 'sh', '-c', line]);
      this.holders.set(node, holder);
      await holder.ready(() => holder.log.includes('ready'));
      const inside = ([program, ...args]: string[], line: string) =>
        execFileSync(program, [...args, 'sh', '-ec', line], { env });
      inside(
        this.enter,
        `ip link add ${node} type veth peer eth0 netns ${holder.pid}; ip link set ${node} master hub up`,
      );
      inside(
        this.entering(holder),
        `ip link set lo up; ip addr add ${addressOf(node)}/24 dev eth0; ip link set eth0 up`,
      );
    }
    for (const client of CLIENTS) standIn(folder, client, [...this.enter, findTool(client) as string]);
    return this.start();
  }

  private entering({ pid }: Daemon): string[] {
    return ['nsenter', `--target=${pid}`, '--net', '--uts', 'env', `SLURM_CONF=${this.folder}/slurm.conf`];
  }

  /** Starts the controller and the nodes, with no memory of earlier jobs. */
  async start(): Promise<this> {
    for (const name of ['state', 'spool']) {
      rmSync(`${this.folder}/${name}`, { recursive: true, force: true });
      mkdirSync(`${this.folder}/${name}`);
    }
    const controller = new Daemon([...this.enter, findTool('slurmctld') as string, '-D', '-c']);
    await controller.ready(() => controller.log.includes('Running as primary'));
    const daemons = [...this.holders].map(
      ([node, holder]) => new Daemon([...this.entering(holder), findTool('slurmd') as string, '-D', '-N', node]),
    );
    const idle = () =>
      Number(
        spawnSync(`${this.folder}/bin/sinfo`, ['-h', '-t', 'idle', '-o', '%T %D'])
          .stdout.toString()
          .match(/^idle (\d+)/)?.[1],
      );
    for (const daemon of daemons) await daemon.ready(() => idle() === this.nodes.length);
    return this;
  }

  call(client: string, ...args: string[]): string {
    return execFileSync(`${this.folder}/bin/${client}`, args, { encoding: 'utf8' }).trim();
  }

  /** The state of each job that is queued or holds nodes. */
  jobs(): string[] {
    return this.call('squeue', '-h', '-o', '%T').split('\n').filter(Boolean);
  }

  /** How often a client has been called. */
  count(client: string): number {
    return readFileSync(`${this.folder}/${client}.log`, 'utf8').split('\n').length - 1;
  }

  /** Kills the controller and the nodes' daemons, and leaves the commands that they started. */
  crash(): Promise<void> {
    return killAll(this.members(/\/slurm(ctld|d|stepd)[^/]*$/));
  }

  /** Kills all that runs on a node, and marks it down, as the controller would after `SlurmdTimeout`. */
  async lose(node: string): Promise<void> {
    const holder = this.holders.get(node) as Daemon;
    await killAll(this.members(/slurm[^/]*$/, [holder]));
    await killAll(this.members(/./, [holder]).filter((pid) => pid !== holder.pid));
    this.call('scontrol', 'update', `nodename=${node}`, 'state=down', 'reason=lost');
  }

  /** The processes on our own networks, which hold only what we started: Slurm's steps leave their parent. */
  private members(program: RegExp, holders = [this.munge, ...this.holders.values()]): number[] {
    const link = (pid: number | undefined, name: string) => {
      try {
        return readlinkSync(`/proc/${pid}/${name}`);
      } catch {
        return '';
      }
    };
    const networks = new Set(holders.map((holder) => link(holder?.pid, 'ns/net')));
    for (const other of ['', link(process.pid, 'ns/net')]) networks.delete(other);
    const pids = allProcesses().map((info) => info.pid);
    return pids.filter((pid) => networks.has(link(pid, 'ns/net')) && program.test(link(pid, 'exe')));
  }

  async dispose(): Promise<void> {
    await killAll(this.members(/./));
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A cluster for the tests of one `describe`, with its clients on `PATH`. */
export function useCluster(nodes = ['n1'], cpus = 4): () => Slurm {
  let cluster: Slurm;
  beforeAll(async () => {
    cluster = new Slurm(nodes, cpus);
    await cluster.setUp();
    vi.stubEnv('PATH', cluster.path).stubEnv('SLURM_JOB_ID', undefined);
  });
  afterAll(async () => {
    vi.unstubAllEnvs();
    await cluster.dispose();
  });
  return () => cluster;
}
