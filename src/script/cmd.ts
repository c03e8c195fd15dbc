import { ScriptError } from '../base/errors.ts';
import { type CommandValue, type Token, tokenize } from './cmd-tokens.ts';
import { Executable, pipe } from './executable.ts';
import type { Stage, Word } from './stage.ts';

/**
 * An executable written as a line, with quotes, `|`, `<`, `>`, `2>&1`, `{in}` and `{out}`. No shell reads it:
 * an interpolated value is always exactly one argument (an array: one each) and is never parsed.
 */
export function cmd(line: TemplateStringsArray, ...values: readonly CommandValue[]): Executable {
  if (!Array.isArray(line?.raw)) {
    throw new ScriptError('cmd is a template tag, not a function', { hints: ['write cmd`sort {in} > {out}`'] });
  }
  const groups: Token[][] = [[]];
  for (const token of tokenize(line.raw, values)) {
    if (token.operator === '|') groups.push([]);
    else groups.at(-1)?.push(token);
  }
  return pipe(new Executable(groups.map(parseStage)));
}

function parseStage(tokens: readonly Token[]): Stage {
  const words: Word[] = [];
  const redirects: Partial<Record<'<' | '>', Word>> = {};
  let merge = false;
  for (let i = 0; i < tokens.length; i++) {
    const { operator, word, assignment } = tokens[i] as Token;
    if (word !== undefined) {
      if (assignment && words.length === 0) {
        throw new ScriptError('cmd does not set variables in front of a program', { hints: ['use the env option'] });
      }
      words.push(word);
    } else if (operator === '2>&1') merge = true;
    else if (operator === '<' || operator === '>') {
      const target = tokens[++i]?.word;
      if (!target) throw new ScriptError(`cmd needs a file after ${operator}`);
      if (redirects[operator]) throw new ScriptError(`cmd takes one ${operator} for a program`);
      redirects[operator] = target;
      // As in a shell, `2>&1 > file` leaves stderr out of the file.
      if (operator === '>') merge = false;
    }
  }
  const [program, ...rest] = words;
  if (!program) throw new ScriptError('cmd needs a program, at its start and after each |');
  return {
    program,
    words: rest,
    from: redirects['<'],
    to: redirects['>'],
    options: { input: 'none', output: 'none', ...(merge && { stderr: 'merge' }) },
  };
}
