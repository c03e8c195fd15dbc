import { type ChildProcess, spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { quoteAll } from '../../../src/base/quote.ts';
import { familyOf, processInfo } from '../../../src/os/processes.ts';
import { send } from '../../../src/os/signals.ts';
import { until } from '../../support/until.ts';

/** Short, since sockets go in it. */
export const serverFolder = (name: string) => mkdtempSync(`/tmp/tsbuild-${name}-`);

export async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', () => resolve(undefined)));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Writes `folder/bin/name`, which runs `argv` with its own arguments and notes them in `folder/name.log`. */
export function standIn(folder: string, name: string, argv: string[]): void {
  mkdirSync(`${folder}/bin`, { recursive: true });
  writeFileSync(`${folder}/${name}.log`, '');
  const script = `#!/bin/sh\necho "$*" >> ${folder}/${name}.log\nexec ${quoteAll(argv)} "$@"\n`;
  writeFileSync(`${folder}/bin/${name}`, script, { mode: 0o755 });
}

/** Kills processes outright, by id, and waits until they are gone. */
export async function killAll(pids: number[]): Promise<void> {
  for (const pid of pids) send(pid, 'SIGKILL');
  await until(() => pids.every((pid) => !processInfo(pid)));
}

/** A server that stays in the foreground. */
export class Daemon {
  log = '';
  private readonly child: ChildProcess;

  constructor(argv: string[], env: NodeJS.ProcessEnv = process.env) {
    this.child = spawn(argv[0], argv.slice(1), { env, stdio: ['ignore', 'pipe', 'pipe'] });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream?.on('data', (chunk) => {
        this.log += chunk;
      });
    }
  }

  get pid(): number {
    return this.child.pid as number;
  }

  async ready(check: () => unknown): Promise<this> {
    const look = () => {
      if (this.child.exitCode !== null) throw new Error(`${this.child.spawnargs.join(' ')} has ended:\n${this.log}`);
      return check();
    };
    await until(look, () => `${this.child.spawnargs.join(' ')}:\n${this.log}`);
    return this;
  }

  /** Its own id and those of its descendants, while it lives. */
  family(): number[] {
    if (this.child.exitCode !== null || this.child.signalCode !== null) return [];
    return familyOf((info) => info.pid === this.pid).map((info) => info.pid);
  }

  kill(): Promise<void> {
    return killAll(this.family());
  }
}
