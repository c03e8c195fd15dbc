// Everything exported here is a promise to users for every later release.

export { build } from './api/build.ts';
export { execute } from './api/execute.ts';
export type { BuildOptions, BuildResult, CacheOptions, ExecuteOptions, Outputs } from './api/options.ts';
export {
  BuildError,
  type FailureKind,
  MachineError,
  ScriptError,
  type StageResult,
  StepError,
} from './base/errors.ts';
export type { BuildEvent, Reason, StepInfo, Totals } from './events/events.ts';
export type { BuildContext, Command, Exit, Machine } from './machine/machine.ts';
export { type ContainerOptions, container } from './machines/container/container.ts';
export { local } from './machines/local/local.ts';
export { type SlurmOptions, slurm } from './machines/slurm/slurm.ts';
export { type SshOptions, ssh } from './machines/ssh/ssh.ts';
export { wrap } from './machines/wrap.ts';
export { type Chain, chain, type Files, type StepHandle } from './script/chain.ts';
export { cmd } from './script/cmd.ts';
export { append, type Env, prepend } from './script/env.ts';
export { type Executable, executable, pipe } from './script/executable.ts';
export { files, type Glob, glob, type MatchOptions, type Optional, optional, type Temp, temp } from './script/files.ts';
export type {
  ChainOptions,
  CommandOptions,
  ExecResult,
  ExecutableOptions,
  RunOptions,
  ServeOptions,
  StepContext,
  StepFunction,
  StepOptions,
} from './script/options.ts';
export { type Pool, pool } from './script/pool.ts';
