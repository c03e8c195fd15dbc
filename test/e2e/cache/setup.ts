import { cpSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type Project, project, type Run } from '../../support/index.ts';

export const COPY = `chain('copy').from('a.txt').run(executable('cp')).to('out/a.txt');`;

/** A script whose chain `make` runs a shell line, with `a.txt` as $1 and the output as $2. */
export function shell(line: string, { to = 'out', options = '{}', step = '{}' } = {}): string {
  const program = `executable('sh', { args: ['-c', ${JSON.stringify(line)}, 'sh'] })`;
  return `chain('make', ${options}).from('a.txt').run(${program}, ${step})${to ? `.to('${to}')` : ''};`;
}

export const cacheOf = (p: Project): string => join(p.outside, 'cache');
export const flagOf = (p: Project): string => `--cache=${cacheOf(p)}`;

/** The same sources at another path, with nothing built. */
export function checkout(p: Project): Project {
  const other = project();
  const isSource = (path: string) => !['.tsbuild', 'out', 'build'].some((name) => path === p.path(name));
  cpSync(p.root, other.root, { recursive: true, verbatimSymlinks: true, filter: isSource });
  return other;
}

export function restored(run: Run): string[] {
  const ends = run.eventsOf('step-end').filter((event) => event.status === 'restored');
  return ends.map((event) => event.step.chain).sort();
}

export function warnings(run: Run): string[] {
  return run.eventsOf('message').flatMap((event) => (event.level === 'warning' ? event.text : []));
}

/** The absolute paths of the files under a folder, which need not exist. */
export function filesUnder(folder: string): string[] {
  if (!statSync(folder, { throwIfNoEntry: false })) return [];
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));
  return paths.filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
}
