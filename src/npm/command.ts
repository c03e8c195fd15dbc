import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { platform } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { type Env, type Executable, executable, untracked } from '../index.ts';
import { isRecord } from './formats.ts';
import type { Manager } from './manager.ts';
import type { Member } from './packages.ts';
import { fitsShell, inShell } from './shell.ts';

/** Turns a package's scripts into commands that run as the package manager would run them. */
export class Commands {
  private readonly common: Env;

  constructor(
    private readonly root: string,
    private readonly manager: Manager,
  ) {
    const { kind, program } = manager;
    const path = findProgram(program);
    const version = manager.version ?? (path && versionAt(path)) ?? '?';
    const agent = `${program}/${version} ${kind === 'npm' ? '' : 'npm/? '}node/${process.version} ${platform()} ${process.arch}`;
    const options = manager.setting('node-options');
    this.common = {
      INIT_CWD: untracked(root),
      NODE: untracked(process.execPath),
      npm_node_execpath: untracked(process.execPath),
      npm_execpath: untracked(path ?? program),
      npm_config_user_agent: untracked(agent),
      npm_command: untracked('run-script'),
      ...(kind === 'npm' && { npm_config_local_prefix: untracked(root) }),
      ...(kind === 'berry' && { PROJECT_CWD: untracked(root) }),
      ...(options && { NODE_OPTIONS: options }),
    };
  }

  of(member: Member, name: string): Executable {
    const { manager } = this;
    const main = { event: name, text: member.scripts.get(name) ?? '' };
    const hook = (event: string) => {
      const text = manager.runsHooks && member.scripts.get(event);
      return text ? [{ event, text }] : [];
    };
    const lines = [...hook(`pre${name}`), main, ...hook(`post${name}`)];
    const env = { ...this.common, ...this.variablesOf(member, name, main.text) };
    const shell = manager.setting('script-shell');
    if (fitsShell(lines, shell, manager.kind === 'berry') && !lines.some(({ text }) => this.needsManager(text, env)))
      return inShell(lines, main, shell).with({ env });
    const args = ['run', name, ...(manager.kind === 'npm' ? ['--'] : [])];
    return executable(manager.program, { args, input: 'none', output: 'none' });
  }

  /** Whether the text could mean something else without the manager: in its own shell, or by a rarer variable. */
  private needsManager(text: string, env: Env): boolean {
    const { manager } = this;
    if (manager.isPlugAndPlay || manager.kind === 'bun' || manager.setting('shell-emulator') === 'true') return true;
    if (manager.kind === 'berry' && /[*${]|(?:^|[;&|(]\s*)run\s/.test(text)) return true;
    return /\bnode-gyp\b/.test(text) || (text.match(/\bnpm_\w+/g) ?? []).some((name) => !(name in env));
  }

  /** None of these counts, since the `package.json` that they come from is an input. */
  private variablesOf({ dir, manifest }: Member, event: string, text: string): Env {
    const { name, version, main, config, engines, bin } = manifest;
    const variables = [
      ['npm_lifecycle_event', event],
      ['npm_lifecycle_script', text],
      ['npm_package_json', join(this.root, dir, 'package.json')],
      ...(this.manager.kind === 'pnpm' ? [['PNPM_SCRIPT_SRC_DIR', join(this.root, dir)] as const] : []),
      ...flatten('npm_package', { name, version, main, config, engines, bin }),
    ] as const;
    return Object.fromEntries(variables.map(([key, value]) => [key, untracked(value)]));
  }
}

function flatten(name: string, value: unknown): (readonly [string, string])[] {
  if (value === undefined) return [];
  if (!isRecord(value) && !Array.isArray(value))
    return [[name, value === null || value === false ? '' : String(value)]];
  return Object.entries(value).flatMap(([key, each]) => flatten(`${name}_${key.replace(/\W/g, '_')}`, each));
}

/** The real path of a program on `PATH`. */
function findProgram(name: string): string | undefined {
  const folder = (process.env.PATH ?? '').split(delimiter).find((each) => each && existsSync(join(each, name)));
  return folder && realpathSync(join(folder, name));
}

/** The version of the package whose `bin` folder holds this program. */
function versionAt(program: string): string | undefined {
  try {
    return JSON.parse(readFileSync(join(dirname(program), '../package.json'), 'utf8')).version;
  } catch {
    return undefined;
  }
}
