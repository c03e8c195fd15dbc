import { ScriptError } from '../base/errors.ts';
import { errorCode } from '../base/system-errors.ts';
import { resolve } from '../os/paths.ts';
import { runUtility } from '../os/spawn.ts';
import { tryRealpath } from './operations.ts';

/** Where CI services name the branch that a pull request goes into: GitHub, GitLab, Bitbucket, Buildkite, Azure, Jenkins. */
const TARGET_BRANCH_VARIABLES = [
  'GITHUB_BASE_REF',
  'CI_MERGE_REQUEST_TARGET_BRANCH_NAME',
  'BITBUCKET_PR_DESTINATION_BRANCH',
  'BUILDKITE_PULL_REQUEST_BASE_BRANCH',
  'SYSTEM_PULLREQUEST_TARGETBRANCH',
  'CHANGE_TARGET',
];
const MAIN_BRANCHES = ['origin/HEAD', 'main', 'origin/main', 'master', 'origin/master'];

/** The absolute paths that differ from the merge base with `ref`. A submodule or a nested repository is one path. */
export interface GitChanges {
  readonly ref: string;
  /** Added, edited or deleted, whether committed or not. A renamed file is here under both names. */
  readonly tracked: readonly string[];
  /** The tracked paths that were edited, and neither came nor went. */
  readonly edited: ReadonlySet<string>;
  readonly untracked: readonly string[];
}

/** What has changed in the repository around `folder` since its merge base with `ref`, or else why that is unknown. */
export function gitChanges(folder: string, ref: string | undefined): GitChanges | string {
  const [isShallow, top] = locate(folder);
  const target = TARGET_BRANCH_VARIABLES.map((name) => process.env[name]?.replace(/^refs\/heads\//, '')).find(Boolean);
  const candidates = ref ? [ref, `origin/${ref}`] : target ? [`origin/${target}`, target] : MAIN_BRANCHES;
  const found = candidates.find(
    (name) => git(top, 'rev-parse', '--verify', '--quiet', '--end-of-options', `${name}^{commit}`).status === 0,
  );
  const base = found && git(top, 'merge-base', '--end-of-options', found, 'HEAD').stdout.trim();
  const wanted = found ?? ref ?? target ?? 'the main branch';
  if (!found || !base) {
    if (isShallow) return `this shallow clone lacks the merge base with ${wanted} (git fetch --unshallow gets it)`;
    if (found) return `HEAD has no commit in common with ${found}`;
    if (!ref) return `git does not have ${wanted} (fetch it, or name another with --affected=REF)`;
    throw new ScriptError(`--affected: git has no branch, tag or commit "${ref}"`, { hints: ['fetch it first'] });
  }
  const absolute = (name: string): string => resolve(top, name);
  const fields = list(top, 'diff', '-z', '--name-status', '--no-renames', '--ignore-submodules=none', base, '--');
  const names = (test: (status: string) => boolean): string[] =>
    fields.filter((_, index) => index % 2 === 1 && test(fields[index - 1] as string)).map(absolute);
  return {
    ref: found,
    tracked: names(() => true),
    edited: new Set(names((status) => status === 'M')),
    untracked: list(top, 'ls-files', '-z', '--others', '--exclude-standard').map(absolute),
  };
}

function git(cwd: string, ...args: string[]) {
  return runUtility('git', ['--no-optional-locks', ...args], { cwd, maxBuffer: Infinity });
}

const complaint = (stderr: string): string => `git says: ${stderr.trim().split('\n')[0]}`;

function locate(folder: string): [isShallow: boolean, top: string] {
  const { status, stdout, stderr, error } = git(folder, 'rev-parse', '--is-shallow-repository', '--show-toplevel');
  if (errorCode(error) === 'ENOENT') throw new ScriptError('--affected needs git, which is not on PATH');
  if (error) throw error;
  if (status !== 0) {
    throw new ScriptError(`--affected needs a git repository, and git can open none at ${folder}`, {
      hints: [complaint(stderr), 'without --affected, tsbuild still builds only what is stale'],
    });
  }
  const top = stdout.slice(stdout.indexOf('\n') + 1, -1);
  return [stdout.startsWith('true'), tryRealpath(top) ?? top];
}

function list(cwd: string, ...args: string[]): string[] {
  const { status, stdout, stderr, error } = git(cwd, ...args);
  if (error) throw error;
  if (status !== 0) throw new ScriptError(`--affected cannot list the changes`, { hints: [complaint(stderr)] });
  return stdout.split('\0').slice(0, -1);
}
