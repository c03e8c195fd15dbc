import { isText, show } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { IS_POSIX } from '../os/platform.ts';
import { IN, type Mark, OUT, type Word } from './stage.ts';

/** What can be interpolated into `cmd`: one argument, or an array of them. */
export type CommandValue = string | number | readonly CommandValue[];

/** A word or an operator. */
export interface Token {
  readonly word?: Word;
  readonly operator?: '|' | '<' | '>' | '2>&1';
  /** The word starts as an unquoted `NAME=`. */
  readonly assignment?: boolean;
}

const SEQUENCE = 'give each command a step of its own: .run(a).run(b)';
const PATTERN = 'match files with glob() or files(), and pass them as {in}';
const REFUSED: readonly (readonly [RegExp, string])[] = [
  [/&&|\|\||;/y, SEQUENCE],
  [/>>/y, 'a step writes its output afresh: use >'],
  [/<<+/y, 'feed text with the stdin option'],
  [/&>|>&|\|&/y, 'write > {out} 2>&1, or 2>&1 |'],
  [/&/y, 'a command that keeps running is a .serve() step'],
  [/\$[@^<]/y, "write {out} for make's $@, and {in} for $^ or $<"],
  [/\$/y, 'interpolate a value, as in ${process.env.NAME}, or set the env option'],
  [/[`()]/y, 'a function step can run a command and read its output, with exec()'],
  [/[*?[\]]/y, PATTERN],
  [/\{[^\s{}]*(?:,|\.\.)[^\s{}]*\}/y, 'interpolate an array: each item becomes one argument'],
  [/\{(?:input|inputs|output|IN|OUT)\}/y, 'the marks are {in} and {out}'],
];
const REFUSED_AT_START: readonly (readonly [RegExp, string])[] = [
  [/\d[<>]/y, 'use 2>&1, or the copyStderr option'],
  [/~/y, 'interpolate os.homedir()'],
  [/#/y, 'put comments outside the line'],
];

/** Splits the raw text of a `cmd` template into words and operators. Interpolated values are never parsed. */
export function tokenize(pieces: readonly string[], values: readonly unknown[]): Token[] {
  const scanner = new Scanner();
  pieces.forEach((piece, index) => {
    // Undo the two escapes that JavaScript itself requires in a template.
    scanner.scan(piece.replace(/\\(?:(`|\$(?=\{))|[\s\S])/g, (all, char) => (char ? `\0${char}` : all)));
    if (index < values.length) scanner.insert(values[index], pieces[index + 1] ?? '', index + 1 === values.length);
  });
  return scanner.finish();
}

class Scanner {
  private readonly tokens: Token[] = [];
  private parts: (string | Mark)[] | undefined;
  private quote: string | undefined;
  private assignment = false;

  scan(text: string): void {
    for (let at = 0; at < text.length; ) at += this.next(text, at);
  }

  insert(value: unknown, following: string, last: boolean): void {
    if (!Array.isArray(value)) {
      this.add(argument(value));
      return;
    }
    const alone = !this.parts && (following === '' ? last : /^[\s|<>]/.test(following));
    if (!alone) {
      throw new ScriptError('an array in cmd must stand alone, with no quotes or text next to it', {
        hints: ['each item becomes one argument; .map() or .join() it first'],
      });
    }
    for (const item of value.flat(Infinity)) this.tokens.push({ word: argument(item) });
  }

  finish(): Token[] {
    if (this.quote) throw new ScriptError(`cmd has a ${this.quote} that is never closed`);
    this.endWord();
    return this.tokens;
  }

  /** Consumes the text that starts at `at`, and returns its length. */
  private next(text: string, at: number): number {
    const char = text.charAt(at);
    const following = text.charAt(at + 1);
    if (char === '\0') return this.add(following, 2);
    if (char === this.quote) {
      this.quote = undefined;
      return 1;
    }
    if (this.quote === "'") return this.add(char);
    if (text.startsWith('{in}', at)) return this.add(IN, 4);
    if (text.startsWith('{out}', at)) return this.add(OUT, 5);
    if (char === '\\' && following === '\n') return 2;
    // On Windows `src\a.c` is a path. The characters that start a name need no escape.
    if (char === '\\' && !IS_POSIX && /[\p{L}\p{N}_.@-]/u.test(following)) return this.add(char);
    if (char === '\\' && following && following !== '\0' && (!this.quote || '"\\$'.includes(following))) {
      return this.add(following, 2);
    }
    return this.quote ? this.add(char) : this.unquoted(text, at);
  }

  private unquoted(text: string, at: number): number {
    const char = text.charAt(at);
    if (char === "'" || char === '"') {
      this.quote = char;
      return this.add('');
    }
    if (' \t\r\n'.includes(char)) return this.endWord();
    if (!this.parts && text.startsWith('2>&1', at)) return this.operator('2>&1');
    refuse(text, at, REFUSED);
    if (char === '|' || char === '<' || char === '>') return this.operator(char);
    if (!this.parts) {
      refuse(text, at, REFUSED_AT_START);
      this.assignment = /^[A-Za-z_]\w*=/.test(text.slice(at));
    }
    return this.add(char);
  }

  private add(part: string | Mark, length = 1): number {
    this.parts ??= [];
    const last = this.parts.at(-1);
    if (typeof part === 'string' && typeof last === 'string') this.parts[this.parts.length - 1] = last + part;
    else this.parts.push(part);
    return length;
  }

  private operator(operator: NonNullable<Token['operator']>): number {
    this.endWord();
    this.tokens.push({ operator });
    return operator.length;
  }

  private endWord(): number {
    if (this.parts) {
      const parts = this.parts.filter((part) => part !== '');
      const plain = parts.every((part) => typeof part === 'string');
      this.tokens.push({ word: plain ? parts.join('') : parts, assignment: this.assignment });
    }
    this.parts = undefined;
    this.assignment = false;
    return 1;
  }
}

function refuse(text: string, at: number, table: readonly (readonly [RegExp, string])[]): void {
  for (const [pattern, advice] of table) {
    pattern.lastIndex = at;
    const found = pattern.exec(text);
    if (!found) continue;
    throw new ScriptError(`cmd is not a shell, and does not understand an unquoted ${found[0]}`, {
      hints: [advice, 'or quote it, to pass it as text'],
    });
  }
}

function argument(value: unknown): string {
  if (isText(value)) return value;
  if (typeof value === 'number' && Number.isFinite(value)) return String(value);
  throw new ScriptError(`a value in cmd must be a string, a number or an array of those, not ${show(value)}`, {
    hints: ['files reach the command as {in} and {out}; an empty array stands for no argument'],
  });
}
