import { execFileSync } from 'node:child_process';
import type { Project, RunOptions } from './project.ts';
import type { Run } from './run.ts';

/** Leaves a mark if the command ends without having looked at a snapshot itself, which means that a server answered. */
const SPY = `if (process.argv[1]?.endsWith('bin/tsbuild.cjs')) process.on('exit', () => {
  if (!Object.keys(require.cache).some((path) => path.endsWith('dist/no-op.cjs')))
    require('node:fs').writeFileSync(__dirname + '/served-' + process.pid, '');
});`;

/** Runs tsbuild in a project so that a test can tell who built. The project's disposal ends the server. */
export class Served {
  constructor(private readonly p: Project) {
    p.write('../spy/spy.cjs', SPY);
  }

  get env(): Record<string, string> {
    return { NODE_OPTIONS: `--require ${this.p.outside}/spy/spy.cjs` };
  }

  /** The id of the project's server. */
  get pid(): number | undefined {
    const commands = execFileSync('ps', ['axww', '-o', 'pid=', '-o', 'command='], { encoding: 'utf8' }).split('\n');
    const line = commands.find((each) => each.endsWith(`server.cjs ${this.p.root}`));
    return line === undefined ? undefined : Number.parseInt(line, 10);
  }

  start(...args: (string | RunOptions)[]): Run {
    const options = args.find((each) => typeof each === 'object');
    const words = args.filter((each) => typeof each === 'string');
    return this.p.start(...words, { ...options, env: { ...this.env, ...options?.env } });
  }

  run(...args: (string | RunOptions)[]): Promise<Run> {
    return this.start(...args).exit();
  }

  answered(run: Run): boolean {
    return this.p.exists(`../spy/served-${run.pid}`);
  }
}
