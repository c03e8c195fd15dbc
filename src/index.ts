// Everything exported here is a promise to users for every later release.

import { createBuild } from './api/build.ts';
import * as values from './api/values.ts';
import { fakeMachine } from './machines/fake.ts';

/**
 * Builds incrementally, as the `tsbuild` command does. `script` is a function that registers chains, or the path
 * of a build script or of its folder. Rejects with a `StepError` if a step fails, and a `ScriptError` if the script is wrong.
 */
const build = createBuild({ tsbuild: values, 'tsbuild/testing': { fakeMachine } });

export type { BuildOptions, BuildResult, ExecuteOptions, Outputs } from './api/options.ts';
export {
  append,
  BuildError,
  chain,
  cmd,
  configure,
  container,
  currentScript,
  executable,
  execute,
  files,
  glob,
  local,
  MachineError,
  optional,
  pipe,
  pool,
  prepend,
  ScriptError,
  StepError,
  slurm,
  ssh,
  temp,
  untracked,
  wrap,
} from './api/values.ts';
export type { FailureKind, StageResult } from './base/errors.ts';
export type { BuildEvent, Reason, StepInfo, Totals } from './events/events.ts';
export type { BuildContext, Command, Exit, Machine } from './machine/machine.ts';
export type { ContainerOptions } from './machines/container/options.ts';
export type { SlurmOptions } from './machines/slurm/options.ts';
export type { SshOptions } from './machines/ssh/options.ts';
export type { CacheOptions } from './script/cache-option.ts';
export type { Chain, Files, RunOptions, ServeOptions, StepHandle, StepOptions } from './script/chain.ts';
export type { ConfigureOptions } from './script/configure.ts';
export type { CurrentScript } from './script/current-script.ts';
export type { Env } from './script/env.ts';
export type { Executable } from './script/executable.ts';
export type { Glob, Mapped, MatchOptions, Optional, Temp } from './script/files.ts';
export type {
  ChainOptions,
  CommandOptions,
  ExecResult,
  ExecutableOptions,
  Package,
} from './script/options.ts';
export type { Pool } from './script/pool.ts';
export type { StepContext, StepFunction } from './script/step-context.ts';
export { build };
