import { checkOptions, checkValue, isPath, show } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { isAbsolute, join } from '../os/paths.ts';
import type { Env } from './env.ts';
import { EXECUTABLE_RULES } from './option-rules.ts';
import type { ExecutableOptions } from './options.ts';
import { hasMark, OUT, type Stage } from './stage.ts';

/** Options with the environment of every layer kept, since `prepend` on top of `prepend` needs both. */
export interface LayeredOptions extends ExecutableOptions {
  readonly envLayers?: readonly Env[];
}

const FIRST_STAGE_ONLY = ['input', 'stdin', 'responseFile'] as const;
const LAST_STAGE_ONLY = ['args', 'trailingArgs', 'output', 'depfile', 'stderr', 'copyStdout', 'onLine'] as const;

/** How a program is called: an immutable value, made by `executable`, `cmd` or `pipe`. */
export class Executable {
  /** @internal */
  readonly stages: readonly Stage[];
  /** @internal False if it has no way to learn of an output, and so passes its inputs on. */
  readonly takesOutput: boolean;

  /** @internal */
  constructor(stages: readonly Stage[]) {
    this.stages = stages;
    this.takesOutput = stages.some((stage) => stage.options.output !== 'none' || hasMark(stage, OUT));
  }

  /** A copy with more options. Arguments and `env` add to those it has; the others replace. */
  with(options: ExecutableOptions): Executable {
    return new Executable(extendStages(this.stages, checkOptions('.with()', options, EXECUTABLE_RULES)));
  }
}

/** @internal Adds options to a pipeline: input options to the first stage, output options to the last, others to all. */
export function extendStages(stages: readonly Stage[], more: ExecutableOptions): Stage[] {
  return stages.map((stage, index) => {
    const own: Record<string, unknown> = { ...more };
    if (index > 0) for (const name of FIRST_STAGE_ONLY) delete own[name];
    if (index < stages.length - 1) for (const name of LAST_STAGE_ONLY) delete own[name];
    if (stages.length > 1 && stage.options.okExitCodes) delete own.okExitCodes;
    return { ...stage, options: extend(stage.options, own) };
  });
}

function extend(base: LayeredOptions, more: ExecutableOptions): LayeredOptions {
  const { env, dir, args, trailingArgs } = more;
  return {
    ...base,
    ...more,
    ...(args && { args: [...(base.args ?? []), ...args] }),
    ...(trailingArgs && { trailingArgs: [...(base.trailingArgs ?? []), ...trailingArgs] }),
    ...(env && { envLayers: [...(base.envLayers ?? []), env] }),
    ...(dir && base.dir && !isAbsolute(dir) && { dir: join(base.dir, dir) }),
  };
}

/** Describes how to call a program: a name to find on `PATH`, or a path. */
export function executable(program: string, options: ExecutableOptions = {}): Executable {
  checkValue('the program of executable()', program, ['a name or a path', isPath]);
  const checked = checkOptions('executable()', options, EXECUTABLE_RULES);
  return new Executable([{ program, words: [], options: extend({}, checked) }]);
}

/** Joins executables, stdout to stdin, as one. The first is given the step's inputs, and the last its output. */
export function pipe(...executables: readonly Executable[]): Executable {
  if (executables.length === 0) throw new ScriptError('pipe() needs at least one executable');
  const stages = executables.flatMap((each) => checkExecutable('pipe()', each).stages);
  return new Executable(
    stages.map((stage, index) => {
      const { input, output, stdin } = stage.options;
      const [first, last] = [index === 0, index === stages.length - 1];
      if ((!first && (stage.from || stdin)) || (!last && stage.to)) {
        throw new ScriptError(`stage ${index + 1} of the pipeline redirects what the pipe already connects`, {
          hints: ['only the first stage can take < or stdin, and only the last >; copyStdout keeps a copy'],
        });
      }
      const options = { ...stage.options, input: first ? input : 'none', output: last ? output : 'none' };
      return { ...stage, options };
    }),
  );
}

/** @internal */
export function checkExecutable(owner: string, value: unknown): Executable {
  if (value instanceof Executable) return value;
  const advice = typeof value === 'function' ? 'a function goes to .call()' : "write executable('name') or cmd`…`";
  throw new ScriptError(`${owner} takes an executable, not ${show(value)}`, { hints: [advice] });
}
