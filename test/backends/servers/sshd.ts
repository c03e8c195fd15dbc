import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { findTool } from '../../support/tools.ts';
import { Daemon, freePort, killAll, serverFolder } from './daemon.ts';

export const SSH_TOOLS = ['sshd', 'ssh', 'ssh-keygen'];

/** A real sshd on loopback, known as `builder` to a client that is given `args`. */
export class Sshd {
  readonly folder = serverFolder('sshd');
  readonly home = `${this.folder}/it's home`;
  readonly args = ['-F', `${this.folder}/ssh_config`];
  private daemon: Daemon | undefined;

  /** `settings` are more lines for the server, and win over the usual ones. */
  async setUp(settings: string[] = []): Promise<this> {
    const { folder } = this;
    const port = await freePort();
    mkdirSync(this.home);
    if (process.getuid?.() === 0) mkdirSync('/run/sshd', { recursive: true });
    for (const key of ['host', 'client']) {
      execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', `${folder}/${key}`]);
    }
    const write = (name: string, lines: string[]) => writeFileSync(`${folder}/${name}`, `${lines.join('\n')}\n`);
    write('known_hosts', [`[127.0.0.1]:${port} ${readFileSync(`${folder}/host.pub`, 'utf8')}`]);
    write('sshd_config', [
      ...settings,
      `ListenAddress 127.0.0.1:${port}`,
      `HostKey ${folder}/host`,
      `AuthorizedKeysFile ${folder}/client.pub`,
      `PidFile ${folder}/pid`,
      `SetEnv "HOME=${this.home}" PATH=${folder}/bin:/usr/bin:/bin`,
      ...['PasswordAuthentication no', 'UsePAM no', 'StrictModes no', 'MaxSessions 64'],
    ]);
    write('ssh_config', [
      'HostName 127.0.0.1',
      `Port ${port}`,
      `IdentityFile ${folder}/client`,
      `UserKnownHostsFile ${folder}/known_hosts`,
      ...['IdentitiesOnly yes', 'IdentityAgent none', 'BatchMode yes'],
    ]);
    return this.start();
  }

  async start(): Promise<this> {
    const daemon = new Daemon([findTool('sshd') as string, '-D', '-e', '-f', `${this.folder}/sshd_config`]);
    this.daemon = await daemon.ready(() => daemon.log.includes('Server listening'));
    return this;
  }

  /** How many connections it has let in. */
  get logins(): number {
    return this.daemon?.log.match(/Accepted publickey/g)?.length ?? 0;
  }

  /** Kills the server and its connections, and leaves the commands that they started. */
  async crash(): Promise<void> {
    const isServer = (pid: number) => {
      try {
        return /\/sshd[^/]*$/.test(readlinkSync(`/proc/${pid}/exe`));
      } catch {
        return false;
      }
    };
    await killAll(this.daemon?.family().filter(isServer) ?? []);
  }

  async dispose(): Promise<void> {
    await this.daemon?.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
