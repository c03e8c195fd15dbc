import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BuildError } from '../../../src/base/errors.ts';
import { parseDepfile } from '../../../src/plan/depfile.ts';
import { FUZZING } from '../../model/settings.ts';

const LONG = { timeout: 0 };
const unit = fc.constantFrom(...'ab./ \t#$:()%=\\é日\u00a0');

/** Make's syntax cannot tell a last backslash from an escape, nor `\:` in a name from an escaped colon. */
const name = fc.string({ unit, minLength: 1 }).filter((text) => !/\\$|\\:/.test(text));

/** As gcc writes a name. Some of its versions escape colons too. */
function spell(text: string, colons: boolean): string {
  const escaped = text
    .replace(/(\\*)([ \t])/g, '$1$1\\$2')
    .replaceAll('#', '\\#')
    .replaceAll('$', '$$$$');
  return colons ? escaped.replaceAll(':', '\\:') : escaped;
}

const depfile = fc.record({
  targets: fc.array(name, { minLength: 1, maxLength: 2 }),
  names: fc.array(name),
  gaps: fc.array(fc.constantFrom(' ', '\t', '  ', ' \\\n ', ' \\\n'), { minLength: 1 }),
  colons: fc.boolean(),
  phony: fc.boolean(),
  crlf: fc.boolean(),
  lastNewline: fc.boolean(),
});

test('the names that a compiler writes are the names that are read', LONG, () => {
  const property = fc.property(depfile, ({ targets, names, gaps, colons, phony, crlf, lastNewline }) => {
    const words = names.map((each) => spell(each, colons));
    const head = targets.map((each, i) => spell(i < targets.length - 1 ? `${each}.o` : each, colons)).join(' ');
    const rule = `${head}:${words.map((word, i) => gaps[i % gaps.length] + word).join('')}`;
    const text = [rule, ...(phony ? words.map((word) => `\n${word}:`) : [])].join('\n') + (lastNewline ? '\n' : '');
    expect(parseDepfile(crlf ? text.replaceAll('\n', '\r\n') : text)).toEqual([...new Set(names)]);
  });
  fc.assert(property, FUZZING);
});

test('any text gives names or a clear error', LONG, () => {
  const noise = fc.oneof(unit, fc.constantFrom('\n', '\r', '\0', ': ', '\\\n', '\uFEFF'));
  const property = fc.property(
    fc.oneof(fc.string({ unit: noise, size: 'medium' }), fc.string({ unit: 'binary' })),
    (text) => {
      let names: string[];
      try {
        names = parseDepfile(text);
      } catch (error) {
        return void expect(error).toBeInstanceOf(BuildError);
      }
      expect(new Set(names).size).toBe(names.length);
      for (const each of names) expect(each).toMatch(/^[^\0\n\r]+$/);
    },
  );
  fc.assert(property, FUZZING);
});

test.each(['\\', '\\ ', ':', '$', 'x \\\n'])('a million of %j neither hang it nor overflow the stack', (piece) => {
  expect(parseDepfile(`out: ${piece.repeat(1_000_000)}x last`).at(-1)).toBe('last');
});
