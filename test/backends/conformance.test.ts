import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { afterAll, beforeAll, describe } from 'vitest';
import { container } from '../../src/machines/container/container.ts';
import { slurm } from '../../src/machines/slurm/slurm.ts';
import { ssh } from '../../src/machines/ssh/ssh.ts';
import { conformance } from '../support/conformance.ts';
import { findTool, lacks } from '../support/tools.ts';
import { PODMAN_TOOLS, Podman } from './servers/podman.ts';
import { SLURM_TOOLS, useCluster } from './servers/slurm.ts';
import { SSH_TOOLS, Sshd } from './servers/sshd.ts';

const THROUGH_A_SHELL = { tellsSignals: false };

describe.skipIf(lacks(...SSH_TOOLS, 'busybox', 'bash'))('sshd', () => {
  const servers: Sshd[] = [];
  afterAll(() => Promise.all(servers.map((server) => server.dispose())));

  /** A host on which these names lead to `program`. */
  const host = async (options: object, program = '', names: string[] = []) => {
    const server = await new Sshd().setUp();
    servers.push(server);
    mkdirSync(`${server.folder}/bin`);
    for (const name of names) symlinkSync(findTool(program) as string, `${server.folder}/bin/${name}`);
    return ssh('builder', { args: server.args, ...options, ...('sharedFiles' in options ? {} : { dir: server.home }) });
  };
  const applets = () => execFileSync('busybox', ['--list'], { encoding: 'utf8' }).trim().split('\n');

  conformance('ssh with copies', () => host({}), THROUGH_A_SHELL);
  conformance('ssh with copies, on BusyBox', () => host({}, 'busybox', applets()), {
    ...THROUGH_A_SHELL,
    reservedNames: ['echo', 'test'],
  });
  conformance('ssh with shared files, on bash', () => host({ sharedFiles: true }, 'bash', ['sh']), THROUGH_A_SHELL);
});

describe.skipIf(lacks(...PODMAN_TOOLS))('podman', () => {
  let podman: Podman;
  beforeAll(() => {
    podman = new Podman();
    podman.importHollow('hollow');
  });
  afterAll(() => podman.dispose());

  const create = () => container('hollow', { engine: podman.engine, args: podman.hollowArgs });
  conformance('container', create, THROUGH_A_SHELL);
});

describe.skipIf(lacks(...SLURM_TOOLS))('Slurm', () => {
  useCluster();
  conformance('slurm', () => slurm({ slots: 2 }), THROUGH_A_SHELL);
});
