import { chooseReporters } from '../cli/reporters.ts';
import { Request } from '../cli/request.ts';
import { Session } from '../cli/session.ts';
import { settingsOf } from '../cli/settings.ts';
import { enterRoot, replaceVariables, takeVariables, workingDirectory } from '../cli/surroundings.ts';
import { findScript } from '../loader/find.ts';
import type { Checked } from '../skip/check.ts';
import { LastBuild } from '../skip/last-build.ts';

/**
 * Ends the process if the last build's snapshot shows that there is nothing to do, and otherwise calls `build` with what
 * it found. It is a small bundle of its own, since loading the main one takes longer than the whole of a small no-op.
 */
export async function finishOrBuild(argv: readonly string[], build: (checked?: Checked) => void): Promise<void> {
  const session = new Session();
  const env = { ...process.env };
  // The ordinary build meets the same obstacle, and explains it.
  const checked = await finishIfUnchanged(argv, session).catch(() => undefined);
  session.shutdown.detach();
  replaceVariables(env);
  build(checked);
}

async function finishIfUnchanged(argv: readonly string[], session: Session): Promise<Checked | undefined> {
  const request = new Request(argv);
  if (!request.maySkip || request.has('json') || request.has('trace') || request.has('server')) return undefined;
  const cwd = workingDirectory(request.values('directory'));
  takeVariables(request);
  settingsOf(request, cwd, session.shutdown);
  const { root, name } = findScript(cwd, request.value('file'));
  const start = process.cwd();
  // A user who could not come back to this folder must not leave it.
  process.chdir(start);
  enterRoot(root);
  try {
    const last = new LastBuild(root, [name, cwd, request.subject]);
    if (!last.isUnchanged || (last.wantsServer && !request.has('no-server'))) return last.checked;
    session.root = root;
    last.finishIfUnchanged(session.listen(await chooseReporters(request, session, cwd, false)));
    return session.shutdown.exit(session.end(0));
  } finally {
    process.chdir(start);
  }
}
