const HARMLESS = /^[\w@%+=:,./-]+$/;

/** Quotes text as one word, which any POSIX shell reads back unchanged. */
export function quote(text: string): string {
  return HARMLESS.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

export const quoteAll = (words: readonly string[]): string => words.map(quote).join(' ');
