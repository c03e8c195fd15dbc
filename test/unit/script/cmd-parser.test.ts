import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ScriptError } from '../../../src/base/errors.ts';
import { quoteAll } from '../../../src/base/quote.ts';
import { applyChange, commandLine } from '../../../src/machine/shell-words.ts';
import { cmd } from '../../../src/script/cmd.ts';
import { IN, OUT } from '../../../src/script/stage.ts';
import { HOSTILE } from '../../support/conformance.ts';

const parse = (pieces: string[], ...values: never[] | (string | string[])[]) =>
  cmd(Object.assign([...pieces], { raw: pieces }), ...values).stages;
const wordsOf = (stages: ReturnType<typeof parse>) => stages.map(({ program, words }) => [program, ...words]);

const SYNTAX = [...` \t'"\\|<>&;$*?()[]{}#~=\`\n`, '{in}', '{out}', '2>&1', '{a,b}', '{1..3}', ',', 'a', 'é'];
const anyText = fc
  .oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...SYNTAX) }), fc.constantFrom(...HOSTILE))
  .map((text) => text.replaceAll('\0', ''));

const PRINT = ['sh', '-c', 'for word; do printf "%s\\0" "$word"; done', 'sh'];
const printedBy = (line: string, shell = 'sh') =>
  execFileSync(shell, { input: line, encoding: 'utf8' }).split('\0').slice(0, -1);

describe('cmd', () => {
  test('reads quotes, pipes, redirects and marks', () => {
    const [first, second] = cmd`tr -s ' ' '\n' "a \"b\"" c\ d '' <{in} 2>&1|sort -o={out} '{in}' > "my file"`.stages;
    expect(first).toMatchObject({ program: 'tr', words: ['-s', ' ', '\\n', 'a "b"', 'c d', ''], from: [IN] });
    expect(first.options.stderr).toBe('merge');
    expect(second).toMatchObject({ program: 'sort', words: [['-o=', OUT], '{in}'], to: 'my file' });
  });

  test('keeps a backslash in single quotes, except where the template itself needs it', () => {
    expect(cmd`grep '\$' '\${a}' '\`'`.stages[0].words).toEqual(['\\$', '${a}', '`']);
  });

  test.each([
    ['a && b', '&&', '.run(a).run(b)'],
    ['a; b', ';', '.run(a).run(b)'],
    ['a || b', '||', '.run(a).run(b)'],
    ['echo $HOME', '$', 'interpolate'],
    ['cat *.c', '*', 'glob()'],
    ['a &', '&', '.serve()'],
    ['a >> log', '>>', 'use >'],
    ['a 2> log', '2>', 'copyStderr'],
    ['cat ~/x', '~', 'homedir'],
    ['cat {a,b}', '{a,b}', 'array'],
  ])('refuses %s, with advice', (line, culprit, advice) => {
    const refusal = { message: expect.stringContaining(`unquoted ${culprit}`) };
    const hints = expect.arrayContaining([expect.stringContaining(advice)]);
    expect(() => parse([line])).toThrow(expect.objectContaining({ ...refusal, hints }));
  });

  test.each(['', 'a |', '| a', 'a >', "a 'b", 'A=1 b', 'a > b > c', 'a > b | c', 'a | b < c'])('refuses %j', (line) => {
    expect(() => parse([line])).toThrow(ScriptError);
  });

  test.each([undefined, null, {}, Number.NaN, true, 'a\0b'])('refuses the value %j', (value) => {
    expect(() => parse(['echo ', ''], value as never)).toThrow('a value in cmd must be');
  });

  test('takes any value as exactly one argument, and an array as one each', () => {
    const property = fc.property(anyText, fc.array(anyText), anyText, (one, many, inner) => {
      const stages = parse(['tool ', ' ', ' --x=', ` "q `, `" | next '`, `'`], one, many, inner, inner, inner);
      expect(wordsOf(stages)).toEqual([
        ['tool', one, ...many, `--x=${inner}`, `q ${inner}`],
        ['next', inner],
      ]);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  test('meets any line with an executable or a ScriptError', () => {
    const property = fc.property(fc.string({ unit: fc.constantFrom(...SYNTAX), maxLength: 14 }), (line) => {
      try {
        expect(parse([`a ${line}`])[0].program).toBe('a');
      } catch (error) {
        expect(error).toBeInstanceOf(ScriptError);
      }
    });
    fc.assert(property, { seed: 2, numRuns: 5000 });
  });

  test('splits what it accepts as a real sh does', () => {
    const from = (characters: string) => fc.string({ unit: fc.constantFrom(...characters), maxLength: 5 });
    const piece = fc.oneof(
      from('ab=-/,!%{}é'),
      from(' \t'),
      from('a "\\$*|<;#\n').map((text) => `'${text}'`),
      fc.string({ unit: fc.constantFrom(..."a '*|>;#", '\\"', '\\\\', '\\$', '\\a') }).map((text) => `"${text}"`),
      fc.constantFrom(...` '"\\$*|;#a\n`).map((character) => `\\${character}`),
    );
    const property = fc.property(fc.array(piece), (pieces) => {
      const line = pieces.join('');
      // Brace lists are refused, and a template needs a backslash before ${ for its own sake.
      fc.pre(!/\{[^\s{}]*,[^\s{}]*\}|\$\{/.test(line));
      expect(parse([`a ${line}`])[0].words).toEqual(printedBy(`${quoteAll(PRINT)} ${line}\n`));
    });
    fc.assert(property, { seed: 3, numRuns: 200 });
  });
});

describe('quoting', () => {
  test('carries any argument list through a real sh', () => {
    const property = fc.property(fc.array(anyText), (words) => {
      expect(printedBy(quoteAll([...PRINT, ...words]))).toEqual(words);
    });
    fc.assert(property, { seed: 4, numRuns: 150 });
  });

  test.each(['sh', 'bash'])('carries any value that is set or added through a real %s', (shell) => {
    const action = fc.constantFrom('prepend', 'append', 'prepend', 'append', 'set', 'unset');
    const change = fc.record({ name: fc.constant('V'), action, value: anyText, separator: anyText });
    const property = fc.property(anyText, fc.array(change, { maxLength: 4 }), (old, changes) => {
      const line = commandLine(['sh', '-c', 'printf "%s\\0" "${V-unset}"'], { inherit: true, changes });
      const printed = printedBy(`${quoteAll(['export', `V=${old}`])}\n${line}`, shell);
      expect(printed).toEqual([changes.reduce(applyChange, old) ?? 'unset']);
    });
    fc.assert(property, { seed: 5, numRuns: 100 });
  });
});
