import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { findTool } from '../../support/tools.ts';
import { serverFolder, standIn } from './daemon.ts';

export const PODMAN_TOOLS = ['podman', 'runc', 'busybox'];

/** The real podman, with a store of its own and images that are made here. Nothing is pulled from outside. */
export class Podman {
  readonly folder = serverFolder('podman');
  readonly engine = `${this.folder}/bin/podman`;
  /** For `run`. Nested in another container, podman cannot have its usual limits. */
  readonly args = ['--pull=never', '--network=none', '--ulimit=nofile=4096:4096', '--ulimit=nproc=4096:4096'];
  /** For `run` of an image from `importHollow`, which borrows this computer's programs. */
  readonly hollowArgs = [...this.args, '-v', '/usr:/usr:ro', '-v', '/etc/alternatives:/etc/alternatives:ro'];

  constructor() {
    const places = ['root', 'runroot', 'tmpdir', 'network-config-dir'].map(
      (name) => `--${name}=${this.folder}/${name}`,
    );
    const drivers = [
      '--storage-driver=overlay',
      '--cgroup-manager=cgroupfs',
      '--events-backend=none',
      '--runtime=runc',
    ];
    standIn(this.folder, 'podman', [findTool('podman') as string, ...places, ...drivers]);
  }

  call(...args: string[]): string {
    return execFileSync(this.engine, args, { encoding: 'utf8', stdio: 'pipe' }).trim();
  }

  /** The ids of all containers, running or not. */
  containers(): string[] {
    return this.call('ps', '--all', '--quiet').split('\n').filter(Boolean);
  }

  /** How often a subcommand has been called. */
  count(subcommand: string): number {
    const calls = readFileSync(`${this.folder}/podman.log`, 'utf8').split('\n');
    return calls.filter((call) => call.startsWith(`${subcommand} `)).length;
  }

  /** An image with nothing but BusyBox, and `/edition`. */
  importBusybox(name: string, edition = '1'): void {
    this.call('import', '--quiet', this.packBusybox(edition), name);
  }

  /** The path of the tar archive for `importBusybox`. */
  packBusybox(edition: string): string {
    return this.pack((root) => {
      mkdirSync(`${root}/bin`);
      copyFileSync(findTool('busybox') as string, `${root}/bin/busybox`);
      const applets = execFileSync('busybox', ['--list'], { encoding: 'utf8' }).trim().split('\n');
      for (const applet of applets) if (applet !== 'busybox') symlinkSync('busybox', `${root}/bin/${applet}`);
      writeFileSync(`${root}/edition`, edition);
    });
  }

  importHollow(name: string): void {
    const archive = this.pack((root) => {
      for (const folder of ['bin', 'lib', 'lib64']) symlinkSync(`usr/${folder}`, `${root}/${folder}`);
    });
    this.call('import', '--quiet', archive, name);
  }

  /**
   * Writes a program that passes its arguments on to podman, unless Docker would refuse them. Docker tries to pull an
   * image that is of another platform than `--platform`, or under `--pull=always`, and cannot do that for an id.
   */
  asDocker(): string {
    const script = `#!/bin/sh
      for word; do
        case $last in --platform|--pull) word=$last=$word;; esac
        case $word in --platform=*) platform=\${word#*=};; --pull=always) always=1;; esac
        last=$word
      done
      if [ "$1" = run ] && echo "$last" | grep -Eq '^[0-9a-f]{64}$'; then
        stored=$(${this.engine} image inspect --format '{{.Os}}/{{.Architecture}}' "$last")
        if [ "$always" ] || [ "\${platform:-$stored}" != "$stored" ]; then echo "cannot pull $last" >&2; exit 125; fi
      fi
      exec ${this.engine} "$@"\n`;
    writeFileSync(`${this.folder}/bin/docker`, script, { mode: 0o755 });
    return `${this.folder}/bin/docker`;
  }

  private pack(fill: (root: string) => void): string {
    const root = mkdtempSync(`${this.folder}/image-`);
    for (const folder of ['usr', 'tmp', 'etc']) mkdirSync(`${root}/${folder}`);
    fill(root);
    execFileSync('chmod', ['a+rwx', root, `${root}/tmp`]);
    execFileSync('tar', ['-cf', `${root}.tar`, '-C', root, '.']);
    return `${root}.tar`;
  }

  dispose(): void {
    for (const id of this.containers()) this.call('rm', '--force', '--time=0', '--ignore', id);
    try {
      execFileSync('umount', [`${this.folder}/root/overlay`], { stdio: 'ignore' });
    } catch {
      // podman has unmounted its store itself.
    }
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
