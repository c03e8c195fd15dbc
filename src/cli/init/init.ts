import { writeFileSync } from 'node:fs';
import { ScriptError } from '../../base/errors.ts';
import { tryLstat } from '../../fs/operations.ts';
import { SCRIPT_NAMES } from '../../loader/find.ts';
import { basename, dirname, join, relative, resolve } from '../../os/paths.ts';
import { printable } from '../../report/printable.ts';
import { cStarter } from './c-starter.ts';
import { nodeStarter } from './node/starter.ts';
import type { Starter } from './starter.ts';

const EXAMPLE: Starter = {
  purpose: 'a small example',
  text: `import { chain, cmd } from 'tsbuild';

// A chain is a row of steps that hand a file along. Each runs again only when something that it uses has changed.
const greeting = chain('greeting', { description: 'Write a greeting' })
  .run(cmd\`echo 'Hello from tsbuild' > {out}\`)
  .to('build/greeting.txt');

chain('shout', { description: 'The greeting in capitals' })
  .from(greeting)
  .run(cmd\`tr a-z A-Z < {in} > {out}\`)
  .to('build/shout.txt');
`,
};

/** The script's name, and what to say about it. Taken for a source, it would fail the project's tsc or move its outputs. */
function nameFor({ compiledBy }: Starter, wanted: string, mayChange: boolean): [name: string, ...notes: string[]] {
  const config = compiledBy?.(wanted);
  if (!config) return [wanted];
  const plain = 'tsbuild.config.mjs';
  return mayChange && !compiledBy?.(plain)
    ? [plain, `it is JavaScript, since ${config} would compile a .ts file here along with your sources`]
    : [wanted, `add ${wanted} to "exclude" in ${config}, or tsc will compile it along with your sources`];
}

/** Writes a script that suits what is in the folder, and returns what to tell the user. */
export function init(cwd: string, file: string | undefined): string {
  const wanted = resolve(cwd, file ?? 'tsbuild.config.ts');
  const rivals = file === undefined ? SCRIPT_NAMES.map((name) => join(cwd, name)) : [wanted];
  const existing = rivals.find((each) => tryLstat(each));
  if (existing) {
    throw new ScriptError(`${relative(cwd, existing)} already exists, and --init never overwrites a script`, {
      hints: ['write another beside it with --init -f FILE'],
    });
  }
  const folder = dirname(wanted);
  const starter = cStarter(folder) ?? nodeStarter(folder) ?? EXAMPLE;
  const { purpose, text, notes = [] } = starter;
  const [name, ...aboutName] = nameFor(starter, basename(wanted), file === undefined);
  const path = join(folder, name);
  writeFileSync(path, text, { flag: 'wx' });
  const usage = 'tsbuild builds it, and tsbuild --list shows its targets';
  return [`wrote ${relative(cwd, path)}: ${purpose}`, ...aboutName, ...notes, usage]
    .map((line) => printable(line))
    .join('\n  ');
}
