import { writeFileSync } from 'node:fs';
import { ScriptError } from '../../base/errors.ts';
import { tryLstat } from '../../fs/operations.ts';
import { SCRIPT_NAMES } from '../../loader/find.ts';
import { dirname, join, relative, resolve } from '../../os/paths.ts';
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

/** Writes a script that suits what is in the folder, and returns what to tell the user. */
export function init(cwd: string, file: string | undefined): string {
  const path = resolve(cwd, file ?? 'tsbuild.config.ts');
  const rivals = file === undefined ? SCRIPT_NAMES.map((name) => join(cwd, name)) : [path];
  const existing = rivals.find((each) => tryLstat(each));
  if (existing) {
    throw new ScriptError(`${relative(cwd, existing)} already exists, and --init never overwrites a script`, {
      hints: ['write another beside it with --init -f FILE'],
    });
  }
  const folder = dirname(path);
  const { purpose, text, notes = [] } = cStarter(folder) ?? nodeStarter(folder) ?? EXAMPLE;
  writeFileSync(path, text, { flag: 'wx' });
  const usage = 'tsbuild builds it, and tsbuild --list shows its targets';
  return [`wrote ${relative(cwd, path)}: ${purpose}`, ...notes, usage].map((line) => printable(line)).join('\n  ');
}
