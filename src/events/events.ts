import type { BuildError } from '../base/errors.ts';

/** Which step an event is about. */
export interface StepInfo {
  /** Unique within one evaluation of the script. */
  readonly id: number;
  /** The chain's name, or else its output. */
  readonly chain: string;
  /** The step's label, or else its program. */
  readonly step: string;
  /** The files that it is declared to write, relative to the root. */
  readonly outputs: readonly string[];
}

/** Why a step runs. */
export interface Reason {
  /** The kind of cause. */
  readonly kind: 'new' | 'forced' | 'always' | 'unfinished' | 'command' | 'input' | 'output';
  /** The cause in words, naming the file, argument or variable. */
  readonly text: string;
}

/** The outcome of a build, counted in steps. */
export interface Totals {
  /** Ran and succeeded; in a dry run, would run. */
  readonly ran: number;
  /** Restored from the cache. */
  readonly restored: number;
  /** Skipped, as up to date. */
  readonly upToDate: number;
  /** Failed. */
  readonly failed: number;
  /** Not run or not finished, because of a failure or an interruption. */
  readonly notRun: number;
}

/** An event of a build. All reporters print from these, `--json` too. Times are in milliseconds. */
export type BuildEvent =
  /** A build, or a round of `--watch`, begins. */
  | { readonly type: 'build-start'; readonly total: number }
  /** A step is up to date. */
  | { readonly type: 'step-skip'; readonly step: StepInfo }
  /** In a dry run: a step is stale, and these shell lines would make it. Unless it is `certain`, it runs only if an earlier one writes other bytes. */
  | {
      readonly type: 'step-plan';
      readonly step: StepInfo;
      readonly reason: Reason;
      readonly lines: readonly string[];
      readonly certain: boolean;
    }
  /** A step starts. `command` is a shell line; `lane` names the job slot; `terminal` says that it takes the terminal. */
  | {
      readonly type: 'step-start';
      readonly step: StepInfo;
      readonly reason: Reason;
      readonly command: string | undefined;
      readonly lane: string | undefined;
      readonly terminal: boolean;
    }
  /** A step ends, or a service is ready. `after` holds the ids of the steps that it had to wait for. */
  | {
      readonly type: 'step-end';
      readonly step: StepInfo;
      readonly status: 'ran' | 'restored' | 'ready' | 'failed' | 'cancelled';
      readonly duration: number;
      readonly after: readonly number[];
    }
  /** A step's output. It comes `live` while the step runs, or else follows its `step-end` or `failure` with nothing between. */
  | {
      readonly type: 'output';
      readonly step: StepInfo;
      readonly stream: 'stdout' | 'stderr';
      readonly data: Uint8Array;
      readonly live: boolean;
      /** @internal It is live because no other step runs, and so needs no name on each line. */
      readonly alone?: true;
    }
  /** The details of a failure. They are held until the build is over, so that they come last. */
  | { readonly type: 'failure'; readonly error: BuildError; readonly step: StepInfo | undefined }
  /** A notice or a warning. If it counts files, `files` has the path at which each lies now. */
  | {
      readonly type: 'message';
      readonly level: 'info' | 'warning';
      readonly text: string;
      readonly files?: readonly string[];
    }
  /** The build or round is over. `failing` names the chains whose failures stand, from earlier rounds too. */
  | ({
      readonly type: 'build-end';
      readonly duration: number;
      readonly interrupted: boolean;
      readonly failing: readonly string[];
      /** The chains that passed only on a later try, if there are any. */
      readonly retried?: readonly string[];
    } & Totals)
  /** Under `--watch`: these paths changed, and a round follows. */
  | { readonly type: 'watch-change'; readonly paths: readonly string[] }
  /** Under `--watch`: all is watched, and there is nothing to do until the next change. */
  | { readonly type: 'watch-idle' };

/** @internal How far the build is. A reporter asks for it as often as it needs. */
export interface Progress {
  readonly done: number;
  readonly total: number;
  /** Estimates the time left from recorded durations; undefined if there are none. It goes through all tasks. */
  remaining(): number | undefined;
}

/** @internal */
export interface Reporter {
  onEvent(event: BuildEvent): void;
  /** `step-skip` is sent only on request: a build with nothing to do would otherwise describe every step. */
  readonly wantsSkips?: boolean;
  /** Called before `build-start`, with a way to ask how far the build is. */
  follow?(progress: () => Progress): void;
  /** Called at the start, with a way to have all the events that wait delivered at once. */
  attach?(flush: () => void): void;
  /** If more than `limit` bytes wait for a slow reader, returns a promise that resolves when they are written. */
  backlog?(limit: number): Promise<void> | undefined;
  /** A command takes the terminal, or has given it back. No event comes in between. */
  lendTerminal?(lent: boolean): void;
  /** Called once, when tsbuild is about to exit. */
  close?(): void;
}
