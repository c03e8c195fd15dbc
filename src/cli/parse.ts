import { type CAC, cac } from 'cac';
import { ScriptError } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import { FLAGS, type Flag, type FlagName } from './flags.ts';

/** A parsed command line. */
export interface Parsed {
  /** For each flag that was given, its values in order. A flag with no value has none. */
  readonly flags: ReadonlyMap<FlagName, readonly string[]>;
  /** Targets and `NAME=value`. */
  readonly operands: readonly string[];
  /** What follows `--`: arguments for steps or else targets, whatever they look like. */
  readonly literal: readonly string[];
  /** The value of `--cache`, if it was a separate word and so may have been meant as a target. */
  readonly afterCache: string | undefined;
}

/** Put before a word to keep cac from reading it as a number, a boolean or a flag. No argument can contain it. */
const ESCAPE = '\0';
const MISREAD = /^(?:-|true$|false$)/;

const escaped = (word: string): string => (MISREAD.test(word) || !Number.isNaN(Number(word)) ? ESCAPE + word : word);
const unescaped = (word: string): string => word.replace(ESCAPE, '');
const camelCase = (name: string): string => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

/** A cac parser with our flags. For parsing they are spelled in camel case, or cac would take `--no-cache` for `--cache`. */
export function createParser(spell = (name: string): string => name): CAC {
  const parser = cac('tsbuild').usage('[options] [NAME=value...] [target...] [-- word...]');
  for (const [name, { short, value, optional, help }] of FLAGS) {
    const placeholder = value === undefined ? '' : optional ? ` [${value}]` : ` <${value}>`;
    parser.option(`${short ? `-${short}, ` : ''}--${spell(name)}${placeholder}`, help);
  }
  return parser;
}

/** Parses the words after the command's name. Throws for an unknown flag, or a value that is missing or wrong. */
export function parse(argv: readonly string[]): Parsed {
  const { words, afterCache } = normalize(argv);
  const { args, options } = createParser(camelCase).parse(['', '', ...words], { run: false });
  const flags = new Map<FlagName, string[]>();
  for (const [name, flag] of FLAGS) {
    const given: (string | true)[] = [options[camelCase(name)] ?? []].flat();
    const values = given.map((value) => (value === true ? undefined : unescaped(value)));
    for (const value of values) checkValue(name, flag, value);
    if (given.length > 0)
      flags.set(
        name,
        values.filter((value) => value !== undefined),
      );
  }
  return { flags, operands: args.map(unescaped), literal: options['--'], afterCache };
}

/**
 * Rewrites the forms that cac misreads. It takes `-j4` for two flags, keeps only one of `-C a --directory b`,
 * lets `--dry-run app` and `--poll app` swallow the target, and turns `007` into 7.
 */
function normalize(argv: readonly string[]): { words: string[]; afterCache: string | undefined } {
  // Operands go first, where no flag can take one for its value.
  const operands: string[] = [];
  const words: string[] = [];
  let afterCache: string | undefined;
  let previous: Flag | undefined;
  for (const [index, word] of argv.entries()) {
    if (word === '--') return { words: [...operands, ...words, ...argv.slice(index)], afterCache };
    const isValue = previous?.value !== undefined && (previous.optional ?? /^(?!-\D)/).test(word);
    if (isValue || !/^-./s.test(word)) {
      if (isValue && previous === FLAGS.get('cache')) afterCache = word;
      (isValue ? words : operands).push(escaped(word));
      previous = undefined;
      continue;
    }
    for (const { name, flag, attached } of word.startsWith('--') ? [longFlag(word)] : shortFlags(word)) {
      if (attached !== undefined && flag.value === undefined) throw new ScriptError(`--${name} takes no value`);
      if (name === 'cache') afterCache = undefined;
      words.push(`--${camelCase(name)}`, ...(attached === undefined ? [] : [escaped(attached)]));
      previous = attached === undefined ? flag : undefined;
    }
  }
  return { words: [...operands, ...words], afterCache };
}

interface FlagUse {
  readonly name: FlagName;
  readonly flag: Flag;
  /** A value in the same word. */
  readonly attached: string | undefined;
}

function longFlag(word: string): FlagUse {
  const [, name = '', attached] = /^--([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
  const flag = FLAGS.get(name as FlagName);
  if (!flag) throw unknownFlag(`--${name}`, name, attached);
  return { name: name as FlagName, flag, attached };
}

function shortFlags(word: string): FlagUse[] {
  const whole = word.slice(1).replace(/=.*/s, '');
  if (FLAGS.has(whole as FlagName)) throw unknownFlag(`-${whole}`, whole);
  const uses: FlagUse[] = [];
  for (let i = 1; i < word.length; i++) {
    const [name, flag] = [...FLAGS].find(([, each]) => each.short === word[i]) ?? [];
    if (!name || !flag) throw unknownFlag(word, whole);
    const attached = (flag.value && word.slice(i + 1).replace(/^=/, '')) || undefined;
    uses.push({ name, flag, attached });
    if (flag.value) break;
  }
  return uses;
}

function checkValue(name: FlagName, flag: Flag, value: string | undefined): void {
  const choices = flag.choices?.join(' or ');
  if (flag.value === undefined) return;
  if (value === '' || (value === undefined && !flag.optional)) {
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
