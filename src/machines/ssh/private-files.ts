import { homedir } from 'node:os';
import { GitIgnores } from '../../fs/git-ignores.ts';
import { resolve } from '../../os/paths.ts';
import { runClient } from '../remote/client.ts';

const C_FAMILY = /\.(?:[ch](?:|pp|xx|\+\+|p)|cc|hh|mm?|cuh?|inc|inl|def|[it](?:pp|xx|cc)|cppm)$/i;

/** What git reports about the project. Without git, or outside a repository, nothing is tracked. */
interface Repository {
  readonly tracked: ReadonlySet<string>;
  readonly globalFile: string;
}

/** Finds the files that git ignores. They go to a host only if a step declares them, since they may hold secrets. */
export class PrivateFiles {
  private repository: Promise<Repository> | undefined;

  constructor(private readonly root: string) {}

  /** Returns a test of absolute paths against the current rules. `made` lists the files that chains have made. */
  async test(made: () => Iterable<string>, signal: AbortSignal): Promise<(path: string) => boolean> {
    this.repository ??= queryGit(this.root, signal);
    const { tracked, globalFile } = await this.repository;
    const ignores = new GitIgnores(this.root, globalFile);
    let outputs: Set<string> | undefined;
    return (path) => {
      if (C_FAMILY.test(path) || tracked.has(path) || !ignores.has(path)) return false;
      outputs ??= new Set(made());
      return !outputs.has(path);
    };
  }
}

async function queryGit(root: string, signal: AbortSignal): Promise<Repository> {
  const git = async (...args: string[]): Promise<string> => {
    const { ok, text } = await runClient({ argv: ['git', ...args], cwd: root }, signal);
    return ok ? text : '';
  };
  const [names, configured] = await Promise.all([
    git('ls-files', '-z', '--recurse-submodules'),
    git('config', '--path', 'core.excludesFile'),
  ]);
  const usual = `${process.env.XDG_CONFIG_HOME || `${homedir()}/.config`}/git/ignore`;
  return {
    tracked: new Set(names.split('\0').map((name) => `${root}/${name}`)),
    globalFile: resolve(root, configured || usual),
  };
}
