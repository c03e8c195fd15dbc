import { ScriptError } from '../base/errors.ts';
import { parseSize } from '../base/sizes.ts';
import type { FlagName } from './flags.ts';
import { modeOfOuterMake, variablesOfOuterMake } from './outer-make.ts';
import { type Parsed, parse } from './parse.ts';

/** The flags that choose what tsbuild does, each with those of `MODE_FLAGS` that it can take. The first given wins. */
const MODES = {
  init: [],
  'stop-server': [],
  completion: ['list'],
  list: ['json'],
  clean: ['dry-run', 'only'],
  touch: ['json', 'only'],
  graph: ['force'],
  compdb: [],
  audit: ['force', 'trace', 'json'],
  watch: ['force', 'trace', 'json'],
  question: ['force', 'json', 'only'],
  'dry-run': ['force', 'json', 'only'],
} satisfies Partial<Record<FlagName, FlagName[]>>;

const MODE_NAMES = Object.keys(MODES) as (keyof typeof MODES)[];
/** Flags that would mislead if a mode ignored them. Cache flags are not listed, so that a shell alias can hold them. */
const MODE_FLAGS: FlagName[] = [...MODE_NAMES, 'force', 'trace', 'json', 'only'];
const REQUIRES: [FlagName, FlagName][] = [
  ['poll', 'watch'],
  ['graph-format', 'graph'],
  ['audit-ignore', 'audit'],
];
const INCIDENTAL: FlagName[] = [
  'jobs',
  'keep-going',
  'explain',
  'verbose',
  'silent',
  'json',
  'output',
  'trace',
  'server',
  'no-server',
];
const ASSIGNMENT = /^([A-Za-z_]\w*)=(.*)$/s;

/** What tsbuild is to do. */
export type Mode = keyof typeof MODES | 'build' | 'help' | 'version';

/** The modes that change files. In the others stdout carries data, and nothing on disk may change. */
export const WRITING_MODES: readonly Mode[] = ['build', 'watch', 'audit', 'clean', 'touch'];

/** What the command line asks for, checked for conflicts. */
export class Request {
  readonly mode: Mode;
  readonly targets: readonly string[];
  /** The words after `--`. */
  readonly args: readonly string[];
  readonly variables: readonly (readonly [name: string, value: string])[];
  private readonly parsed: Parsed;

  constructor(argv: readonly string[]) {
    this.parsed = parse(argv);
    const { operands, literal } = this.parsed;
    this.targets = operands.filter((word) => !ASSIGNMENT.test(word));
    this.args = literal;
    const own = operands.flatMap((word) => {
      const [, name, value = ''] = ASSIGNMENT.exec(word) ?? [];
      return name === undefined ? [] : [[name, value] as const];
    });
    this.variables = [...variablesOfOuterMake(process.env), ...own];
    this.mode = this.has('help') ? 'help' : this.has('version') ? 'version' : this.checkedMode();
    const asked = WRITING_MODES.includes(this.mode) ? modeOfOuterMake(process.env) : undefined;
    if (!asked) return;
    if (this.mode !== 'clean') this.mode = asked;
    const flags = new Map(this.parsed.flags).set(this.mode === 'clean' ? 'dry-run' : asked, []);
    this.parsed = { ...this.parsed, flags };
  }

  /** The word after `--cache`, which may be a folder or a target, depending on the script. */
  get afterCache(): string | undefined {
    return this.parsed.afterCache;
  }

  /** All that the command line says, but for the flags that matter only to steps that run or to how a build is shown. */
  get subject(): string {
    const flags = [...this.parsed.flags].filter(([name]) => !INCIDENTAL.includes(name));
    return JSON.stringify([this.targets, this.args, this.variables, this.afterCache, flags]);
  }

  /** Whether what the last build found out may spare this one some work. */
  get maySkip(): boolean {
    return this.mode === 'build' && !this.has('force') && !this.has('affected') && !this.has('only');
  }

  has(name: FlagName): boolean {
    return this.parsed.flags.has(name);
  }

  values(name: FlagName): readonly string[] {
    return this.parsed.flags.get(name) ?? [];
  }

  /** The last value given. */
  value(name: FlagName): string | undefined {
    return this.values(name).at(-1);
  }

  /** The value, which must be a whole number above zero. */
  count(name: FlagName): number | undefined {
    const text = this.value(name);
    if (text === undefined) return undefined;
    if (/^0*[1-9]\d{0,8}$/.test(text)) return Number(text);
    throw new ScriptError(`--${name} takes a whole number from 1 up, not "${text}"`);
  }

  /** The value as a number of bytes. */
  size(name: FlagName): number | undefined {
    const text = this.value(name);
    if (text === undefined) return undefined;
    const bytes = parseSize(text);
    if (bytes) return bytes;
    throw new ScriptError(`--${name} takes a size such as 500M or 10G, not "${text}"`);
  }

  private checkedMode(): Mode {
    if (this.has('verbose') && this.has('silent')) throw conflict('verbose', 'silent');
    if (this.has('explain') && this.has('silent')) throw conflict('explain', 'silent');
    for (const [name, needed] of REQUIRES) {
      if (this.has(name) && !this.has(needed)) throw noEffect(name, needed);
    }
    const mode = MODE_NAMES.find((name) => this.has(name));
    if (!mode) return 'build';
    const allowed: FlagName[] = [mode, ...MODES[mode]];
    const extra = MODE_FLAGS.find((name) => this.has(name) && !allowed.includes(name));
    if (extra) throw conflict(mode, extra);
    // A watcher would go on ignoring the targets that later changes reach.
    if (mode === 'watch' && this.has('affected')) throw conflict(mode, 'affected');
    const [word] = [...this.targets, ...this.args];
    if (word !== undefined && (mode === 'init' || mode === 'stop-server' || mode === 'completion'))
      throw new ScriptError(`--${mode} takes no target, and got "${word}"`);
    return mode;
  }
}

export function noEffect(name: FlagName, needed: FlagName): ScriptError {
  return new ScriptError(`--${name} has no effect without --${needed}`, { hints: [`add --${needed}`] });
}

function conflict(one: FlagName, other: FlagName): ScriptError {
  return new ScriptError(`--${one} and --${other} cannot be used together`, { hints: ['leave one of them out'] });
}
