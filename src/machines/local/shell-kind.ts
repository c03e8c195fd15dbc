import { spawnSync } from 'node:child_process';
import { SYSTEM_SHELL, systemPath } from '../../os/system-shell.ts';

type Variables = Readonly<Record<string, string>>;

/** How to start a resident shell. Shells of one kind can stand in for each other. */
export interface ShellKind {
  readonly program: string;
  readonly args: readonly string[];
  readonly env: Variables;
}

/** Chooses the shell for an environment, by the variables in it that a shell cannot set. */
export class ShellKinds {
  private readonly byIdentity = new WeakMap<Variables, ShellKind | undefined>();
  private readonly byContent = new Map<string, ShellKind | undefined>();

  carrying(stowaways: Variables): ShellKind | undefined {
    if (!this.byIdentity.has(stowaways)) {
      const key = JSON.stringify(stowaways);
      if (!this.byContent.has(key)) this.byContent.set(key, choose(stowaways));
      this.byIdentity.set(stowaways, this.byContent.get(key));
    }
    return this.byIdentity.get(stowaways);
  }
}

function choose(env: Variables): ShellKind | undefined {
  if (Object.keys(env).length === 0) return { program: SYSTEM_SHELL, args: [], env };
  // dash drops them. bash hands most of them on, and with -p takes none for a function or an option of its own.
  const bash = { program: '/bin/bash', args: ['-p'], env };
  const options = { argv0: 'sh', cwd: '/', env: { ...env, PATH: systemPath() }, encoding: 'utf8' } as const;
  const seen = `\n${spawnSync(bash.program, [...bash.args, '-c', '(exec env)'], options).stdout}`;
  return Object.entries(env).every(([name, value]) => seen.includes(`\n${name}=${value}\n`)) ? bash : undefined;
}
