import { renameSync } from 'node:fs';
import type { Project } from '../../support/project.ts';

export const COPY = `const copy = executable('cp'); const join = executable('cat', { output: 'stdout' });`;

/** Starts a watcher and waits until it is idle. */
export async function watching(p: Project, ...args: string[]) {
  const run = p.start('--watch', '--json', ...args);
  await run.next('watch-idle');
  const idle = () => run.waitFor(() => run.events.at(-1)?.type === 'watch-idle', 'the watcher to be idle');
  return Object.assign(run, {
    idle,
    /** Waits until the file has this text and the watcher is idle. */
    async settles(name: string, text: string) {
      await run.waitFor(() => p.tryRead(name) === text, `${name} to hold ${JSON.stringify(text)}`);
      await idle();
    },
    /** Makes a change, waits for the round that it causes, and returns the chains that ran in it. */
    async round(change: () => unknown) {
      const from = run.events.length;
      await change();
      const since = () => run.events.slice(from);
      await run.waitFor(() => since().some((event) => event.type === 'watch-idle'), 'a round');
      return since()
        .flatMap((event) => (event.type === 'step-start' ? event.step.chain : []))
        .sort();
    },
  });
}

/** As vim saves: the old file is moved away, a new one written, and the backup removed. */
export function saveLikeVim(p: Project, name: string, text: string) {
  renameSync(p.path(name), p.path(`${name}~`));
  p.write(name, text).remove(`${name}~`);
}

export function saveLikeJetBrains(p: Project, name: string, text: string) {
  p.write(`${name}___jb_tmp___`, text);
  renameSync(p.path(name), p.path(`${name}___jb_old___`));
  renameSync(p.path(`${name}___jb_tmp___`), p.path(name));
  p.remove(`${name}___jb_old___`);
}
