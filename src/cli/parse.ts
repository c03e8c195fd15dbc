import { type CAC, cac } from 'cac';
import { ScriptError } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import { FLAGS, type Flag, type FlagName } from './flags.ts';

/** A command line, taken apart. */
export interface Parsed {
  /** For each flag that was given, its values in order. A flag with no value has none. */
  readonly flags: ReadonlyMap<FlagName, readonly string[]>;
  /** Targets and `NAME=value`. */
  readonly operands: readonly string[];
  /** What follows `--`: targets, whatever they look like. */
  readonly literal: readonly string[];
  /** The value of `--cache`, if it stood apart and so may have been meant as a target. */
  readonly afterCache: string | undefined;
}

/** cac turns whatever looks like a number into one, so every value reaches it behind a character that no number has. */
const TEXT = ':';

/** cac, knowing our flags. */
export function createParser(): CAC {
  const parser = cac('tsbuild').usage('[options] [NAME=value...] [target...]');
  for (const [name, { short, value, optional, help }] of FLAGS) {
    const placeholder = value === undefined ? '' : optional ? ` [${value}]` : ` <${value}>`;
    parser.option(`${short ? `-${short}, ` : ''}--${name}${placeholder}`, help);
  }
  return parser;
}

/**
 * cac misreads `-j4`, lets `--dry-run app` swallow `app` and makes `7` of `007`.
 * So it gets only flags, each as one word of the form `--name=value`.
 */
export function parse(argv: readonly string[]): Parsed {
  const rest = argv.toReversed();
  const operands: string[] = [];
  const words: string[] = [];
  let afterCache: string | undefined;
  for (let word = rest.pop(); word !== undefined && word !== '--'; word = rest.pop()) {
    if (!/^-./s.test(word)) {
      operands.push(word);
      continue;
    }
    for (const { name, flag, attached } of word.startsWith('--') ? [longFlag(word)] : shortFlags(word)) {
      const value = attached ?? takeValue(flag, rest);
      checkValue(name, flag, value);
      if (name === 'cache') afterCache = attached === undefined ? value : undefined;
      words.push(`--${name}=${TEXT}${value ?? ''}`);
    }
  }
  return { flags: words.length > 0 ? collect(words) : new Map(), operands, literal: rest.reverse(), afterCache };
}

function collect(words: readonly string[]): Parsed['flags'] {
  const { options } = cac().parse(['', '', ...words], { run: false });
  const flags = new Map<FlagName, string[]>();
  for (const name of FLAGS.keys()) {
    const given: string | string[] | undefined = options[name.replace(/-(.)/g, (_, letter) => letter.toUpperCase())];
    if (given === undefined) continue;
    const values = [given].flat().map((value) => value.slice(TEXT.length));
    flags.set(name, values.filter(Boolean));
  }
  return flags;
}

interface Mention {
  readonly name: FlagName;
  readonly flag: Flag;
  /** A value in the same word. */
  readonly attached: string | undefined;
}

function longFlag(word: string): Mention {
  const [, name = '', attached] = /^--([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
  const flag = FLAGS.get(name as FlagName);
  if (!flag) throw unknownFlag(`--${name}`, name, attached);
  return { name: name as FlagName, flag, attached };
}

function shortFlags(word: string): Mention[] {
  const whole = word.slice(1).replace(/=.*/s, '');
  if (FLAGS.has(whole as FlagName)) throw unknownFlag(`-${whole}`, whole);
  const mentions: Mention[] = [];
  for (let i = 1; i < word.length; i++) {
    const [name, flag] = [...FLAGS].find(([, each]) => each.short === word[i]) ?? [];
    if (!name || !flag) throw unknownFlag(word, whole);
    const attached = (flag.value && word.slice(i + 1).replace(/^=/, '')) || undefined;
    mentions.push({ name, flag, attached });
    if (flag.value) break;
  }
  return mentions;
}

function takeValue({ value, optional = /^(?!-\D)/ }: Flag, rest: string[]): string | undefined {
  const next = rest.at(-1);
  return value !== undefined && next !== undefined && optional.test(next) ? rest.pop() : undefined;
}

function checkValue(name: FlagName, flag: Flag, value: string | undefined): void {
  const choices = flag.choices?.join(' or ');
  if (flag.value === undefined) {
    if (value !== undefined) throw new ScriptError(`--${name} takes no value`);
  } else if (value === '' || (value === undefined && !flag.optional)) {
    const hints = [`write ${flag.short ? `-${flag.short}` : `--${name}`} ${choices ?? flag.value}`];
    if (name === 'jobs') hints.push('or leave it out, to use every core');
    throw new ScriptError(`--${name} needs a value`, { hints });
  } else if (value !== undefined && flag.choices?.includes(value) === false) {
    throw new ScriptError(`--${name} takes ${choices}, not "${value}"`, { hints: [didYouMean(value, flag.choices)] });
  }
}

function unknownFlag(spelling: string, name: string, value?: string): ScriptError {
  const known = [...FLAGS.keys()].map((each) => `--${each}`);
  const begun = name.length > 1 ? known.find((each) => each.startsWith(`--${name}`)) : undefined;
  const near = begun ? `did you mean ${begun}?` : name.length > 2 ? didYouMean(`--${name}`, known) : undefined;
  const variable = value === undefined ? undefined : 'to pass a value to the script, write NAME=value';
  const hints = near ? [near] : [variable, 'tsbuild --help shows the flags'];
  return new ScriptError(`there is no flag ${spelling}`, { hints });
}
