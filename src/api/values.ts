// Every value that 'tsbuild' exports except `build`, which passes these to the scripts that it loads.

export { BuildError, MachineError, ScriptError, StepError } from '../base/errors.ts';
export { container } from '../machines/container/container.ts';
export { local } from '../machines/local/local.ts';
export { slurm } from '../machines/slurm/slurm.ts';
export { ssh } from '../machines/ssh/ssh.ts';
export { wrap } from '../machines/wrap.ts';
export { chain } from '../script/chain.ts';
export { cmd } from '../script/cmd.ts';
export { configure } from '../script/configure.ts';
export { currentScript } from '../script/current-script.ts';
export { append, prepend, untracked } from '../script/env.ts';
export { executable, pipe } from '../script/executable.ts';
export { files, glob, optional, temp } from '../script/files.ts';
export { pool } from '../script/pool.ts';
export { execute } from './execute.ts';
