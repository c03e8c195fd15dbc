import type { ExecutableOptions } from './options.ts';

/** `{in}` or `{out}` in a `cmd` line. It is an object, so that no value or file name can be mistaken for it. */
export interface Mark {
  readonly mark: 'in' | 'out';
}

export const IN: Mark = { mark: 'in' };
export const OUT: Mark = { mark: 'out' };

/** One argument: plain text, or text with marks in it. */
export type Word = string | readonly (string | Mark)[];

/** One program of a pipeline. */
export interface Stage {
  readonly program: Word;
  /** The arguments of a `cmd` line, which come ahead of `options.args`. */
  readonly words: readonly Word[];
  /** The files after `<` and `>` in a `cmd` line. */
  readonly from?: Word | undefined;
  readonly to?: Word | undefined;
  readonly options: ExecutableOptions;
}

/** Whether the stage's line has the mark anywhere. */
export function hasMark(stage: Stage, mark: Mark): boolean {
  return [stage.program, stage.from, stage.to, ...stage.words].some(
    (word) => typeof word === 'object' && word.includes(mark),
  );
}
