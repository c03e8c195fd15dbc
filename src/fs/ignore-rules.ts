/** One line of a `.gitignore` file. */
export interface IgnoreRule {
  /** Matches a path from the folder of the file. */
  readonly pattern: RegExp;
  readonly negated: boolean;
  readonly foldersOnly: boolean;
}

const CLASSES: Readonly<Record<string, string>> = {
  alnum: 'a-zA-Z0-9',
  alpha: 'a-zA-Z',
  blank: ' \\t',
  cntrl: '\\x00-\\x1f\\x7f',
  digit: '0-9',
  graph: '!-~',
  lower: 'a-z',
  print: ' -~',
  punct: '!-/:-@\\[-`{-~',
  space: '\\s',
  upper: 'A-Z',
  xdigit: '0-9a-fA-F',
};

/** `**` as a whole part of the path, other stars, an escaped character, a set in brackets, or any one character. */
const TOKEN = /(?<=^|\/)\*{2,}(?:\/|$)|\*+|\\.|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|./gs;
/** Git ignores case where the file system usually does. */
const FLAGS = process.platform === 'darwin' || process.platform === 'win32' ? 'si' : 's';

const literal = (char: string): string => char.replace(/[\\^$.*+?()[\]{}|-]/, '\\$&');

/** The rules in the text of a `.gitignore` file, in order. */
export function parseIgnoreRules(text: string): IgnoreRule[] {
  return text
    .replace(/^\uFEFF/, '')
    .split(/\r?\n/)
    .flatMap((line) => (line.startsWith('#') ? [] : (parseRule(line.replace(/(?<!\\) +$/, '')) ?? [])));
}

function parseRule(line: string): IgnoreRule | undefined {
  const negated = line.startsWith('!');
  const foldersOnly = line.endsWith('/');
  const glob = line.slice(negated ? 1 : 0, foldersOnly ? -1 : undefined);
  if (glob === '') return undefined;
  const source = glob.replace(/^\//, '').replace(TOKEN, translate);
  try {
    return { pattern: new RegExp(`${glob.includes('/') ? '^' : '(?:^|/)'}${source}$`, FLAGS), negated, foldersOnly };
  } catch {
    // A range that runs backwards.
    return undefined;
  }
}

function translate(token: string, at: number, glob: string): string {
  if (token === '?') return '[^/]';
  if (token.startsWith('*')) {
    if (token.endsWith('/')) return '(?:.*/)?';
    return token.length > 1 && glob[at - 1] === '/' && at + token.length === glob.length ? '.+' : '[^/]*';
  }
  if (token.length === 1 || token.startsWith('\\')) return literal(token.slice(-1));
  const negated = /^\[[!^]/.test(token);
  const members = token.slice(negated ? 2 : 1, -1).replace(/\[:(\w+):\]|\\.|[^-]/gs, (member, name?: string) => {
    return name ? (CLASSES[name] ?? '') : literal(member.slice(-1));
  });
  return `(?!/)[${negated ? '^' : ''}${members}]`;
}
