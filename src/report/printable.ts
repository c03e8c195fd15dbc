/** Control characters, and the marks that reverse the direction of the text after them. */
const ACTIVE = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;
const NAMED: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Text on one line, with nothing in it that a terminal would act on. */
export function printable(text: string): string {
  return text.replace(ACTIVE, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return NAMED[character] ?? (code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, '0')}`);
  });
}

/** A shell line that means the same as `line`, with nothing in it that a terminal would act on but line breaks. */
export function printableCommand(line: string): string {
  if (line.search(ACTIVE) < 0) return line;
  let quote = '';
  let escaped = false;
  let result = '';
  for (const character of line) {
    if (character !== '\n' && character.search(ACTIVE) === 0) {
      const bytes = [...Buffer.from(character)].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`);
      result += `${quote}"$(printf '${bytes.join('')}')"${quote}`;
    } else result += character;
    if (escaped) escaped = false;
    else if (character === '\\' && quote !== "'") escaped = true;
    else if (character === quote) quote = '';
    else if (quote === '' && (character === "'" || character === '"')) quote = character;
  }
  return result;
}

/** JSON with nothing in it that a terminal would act on. */
export function printableJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, undefined, indent).replace(ACTIVE, (character) =>
    character === '\n' ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
