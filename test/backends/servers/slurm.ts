import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, vi } from 'vitest';
import { allProcesses } from '../../../src/os/processes.ts';
import { findTool } from '../../support/tools.ts';
import { Daemon, killAll, serverFolder, standIn } from './daemon.ts';

const CLIENTS = ['salloc', 'srun', 'scancel', 'squeue', 'sinfo', 'scontrol'];
export const SLURM_TOOLS = [...CLIENTS, 'slurmctld', 'slurmd', 'munged', 'unshare', 'nsenter', 'ip'];

const configuration = (folder: string) => `
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=${folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=${folder}/state
SlurmdSpoolDir=${folder}/spool
SlurmctldPidFile=${folder}/ctld.pid
SlurmdPidFile=${folder}/d.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MessageTimeout=5
ReturnToService=2
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=p Nodes=n1 Default=YES State=UP
`;

/** A real cluster of one node with four CPUs, on a network of its own. It needs root. `path` leads to its clients. */
class Slurm {
  readonly folder = serverFolder('slurm');
  readonly path = `${this.folder}/bin:${process.env.PATH}`;
  private munge: Daemon | undefined;
  private enter: string[] = [];

  async setUp(): Promise<this> {
    const { folder } = this;
    chmodSync(folder, 0o755);
    writeFileSync(`${folder}/munge.key`, randomBytes(128), { mode: 0o600 });
    writeFileSync(`${folder}/slurm.conf`, configuration(folder));
    // Without a second address the daemons cannot resolve localhost.
    const network = 'ip link set lo up && ip addr add 127.0.0.2/8 dev lo && hostname localhost && exec "$@"';
    const files = { socket: 'sock', 'key-file': 'key', 'pid-file': 'pid', 'seed-file': 'seed' };
    const options = Object.entries(files).map(([name, suffix]) => `--${name}=${folder}/munge.${suffix}`);
    const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
    this.munge = new Daemon(['unshare', '--net', '--uts', 'sh', '-c', network, 'sh', 'munged', '-F', ...options], env);
    await this.munge.ready(() => existsSync(`${folder}/munge.sock`));
    this.enter = ['nsenter', `--target=${this.munge.pid}`, '--net', '--uts', 'env', `SLURM_CONF=${folder}/slurm.conf`];
    for (const client of CLIENTS) standIn(folder, client, [...this.enter, findTool(client) as string]);
    return this.start();
  }

  /** Starts the controller and the node, with no memory of earlier jobs. */
  async start(): Promise<this> {
    for (const name of ['state', 'spool']) {
      rmSync(`${this.folder}/${name}`, { recursive: true, force: true });
      mkdirSync(`${this.folder}/${name}`);
    }
    const controller = new Daemon([...this.enter, findTool('slurmctld') as string, '-D', '-c']);
    await controller.ready(() => controller.log.includes('Running as primary'));
    const node = new Daemon([...this.enter, findTool('slurmd') as string, '-D', '-N', 'n1']);
    await node.ready(() => spawnSync(`${this.folder}/bin/sinfo`, ['-h', '-o', '%T']).stdout.includes('idle'));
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

  /** Kills the controller and the node's daemons, and leaves the commands that they started. */
  crash(): Promise<void> {
    return killAll(this.members(/\/slurm(ctld|d|stepd)[^/]*$/));
  }

  /** The processes on our own network, which holds only what we started: Slurm's steps leave their parent. */
  private members(program: RegExp): number[] {
    const link = (pid: number | undefined, name: string) => {
      try {
        return readlinkSync(`/proc/${pid}/${name}`);
      } catch {
        return '';
      }
    };
    const network = link(this.munge?.pid, 'ns/net');
    if (network === '' || network === link(process.pid, 'ns/net')) return [];
    const pids = allProcesses().map((info) => info.pid);
    return pids.filter((pid) => link(pid, 'ns/net') === network && program.test(link(pid, 'exe')));
  }

  async dispose(): Promise<void> {
    await killAll(this.members(/./));
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A cluster for the tests of one `describe`, with its clients on `PATH`. */
export function useCluster(): () => Slurm {
  let cluster: Slurm;
  beforeAll(async () => {
    cluster = new Slurm();
    await cluster.setUp();
    vi.stubEnv('PATH', cluster.path).stubEnv('SLURM_JOB_ID', undefined);
  });
  afterAll(async () => {
    vi.unstubAllEnvs();
    await cluster.dispose();
  });
  return () => cluster;
}
