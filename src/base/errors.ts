/** Any error that tsbuild raises on purpose. A plain one means trouble with the disk or the lock. */
export class BuildError extends Error {
  override name = 'BuildError';
  /** Where in the build script, as `file:line`, if that is known. */
  location: string | undefined;
  /** Advice on what to do, a line each. */
  readonly hints: readonly string[];

  /** @internal */
  constructor(message: string, details: ErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.location = details.location;
    this.hints = (details.hints ?? []).filter((hint) => hint !== undefined);
  }
}

/** @internal */
export interface ErrorDetails {
  readonly location?: string | undefined;
  readonly hints?: readonly (string | undefined)[];
  readonly cause?: unknown;
}

/** The script or the call is wrong. Nothing has run. */
export class ScriptError extends BuildError {
  override name = 'ScriptError';
}

/** Why a step failed. */
export type FailureKind =
  'start' | 'exit-code' | 'signal' | 'timeout' | 'function' | 'missing-input' | 'missing-output' | 'machine' | 'disk';

/** How one program of a step's pipeline ended. */
export interface StageResult {
  /** The program and its arguments. */
  readonly args: readonly string[];
  /** Its working directory, absolute. */
  readonly dir: string;
  /** Its exit code, if it exited. */
  readonly exitCode?: number | undefined;
  /** The signal that ended it, if one did. */
  readonly signal?: string | undefined;
  /** The head and the tail of its stderr. */
  readonly stderr: string;
  /** Whether this stage is a cause of the failure. */
  readonly failed: boolean;
}

/** @internal */
export interface StepFailure extends ErrorDetails {
  readonly kind: FailureKind;
  readonly chain: string;
  readonly step: string;
  readonly dir: string;
  readonly command?: string | undefined;
  readonly stages?: readonly StageResult[] | undefined;
}

/** A step failed, or could not run. `kind` says how. */
export class StepError extends BuildError {
  override name = 'StepError';
  /** How the step failed. */
  readonly kind: FailureKind;
  /** The chain's name, or else its output. */
  readonly chain: string;
  /** The step's label, or else its program. */
  readonly step: string;
  /** The program and arguments of the stage that failed; empty if no command ran. */
  readonly args: readonly string[];
  /** The working directory, absolute. */
  readonly dir: string;
  /** The command as a shell line, to be run in the root. */
  readonly command: string | undefined;
  /** The exit code of the stage that failed. */
  readonly exitCode: number | undefined;
  /** The signal that ended the stage that failed. */
  readonly signal: string | undefined;
  /** The head and the tail of that stage's stderr. */
  readonly stderr: string;
  /** Every stage of the step's pipeline, in order. */
  readonly stages: readonly StageResult[];

  /** @internal */
  constructor(message: string, failure: StepFailure) {
    super(message, failure);
    const stage = failure.stages?.find((each) => each.failed);
    this.kind = failure.kind;
    this.chain = failure.chain;
    this.step = failure.step;
    this.args = stage?.args ?? [];
    this.dir = stage?.dir ?? failure.dir;
    this.command = failure.command;
    this.exitCode = stage?.exitCode;
    this.signal = stage?.signal;
    this.stderr = stage?.stderr ?? '';
    this.stages = failure.stages ?? [];
  }
}

/** What a machine throws when it cannot be reached or is lost, as opposed to a command that fails on it. */
export class MachineError extends BuildError {
  override name = 'MachineError';

  /** `message` should name the machine and the cause. */
  constructor(message: string, options: { readonly cause?: unknown; readonly hints?: readonly string[] } = {}) {
    super(message, options);
  }
}

/** @internal A machine has lost the node that ran a command, and has others on which the step can run again. */
export class NodeLostError extends MachineError {}
