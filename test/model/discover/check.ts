/** A model of `discover`: real shells under strace read, probe and list files, and the script declares only outputs. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import fc from 'fast-check';
import { choose, ofKind, pick, record, type Value } from '../arbitraries.ts';
import type { Api, Tsbuild } from '../engine.ts';

const FILES = ['a', 'src/a', 'src/b', 'src/sub/a', 'lib/a'];
const FOLDERS = ['src', 'src/sub', 'lib'];
/** Leads to one of the folders. */
const LINK = 'link';

const action = record({ kind: ofKind('read', 'probe', 'list', 'readAll', 'useOutput'), which: pick });
const change = record({
  kind: ofKind('write', 'write', 'remove', 'removeFolder', 'relink', 'newCheckout'),
  which: pick,
});
const round = record({ changes: fc.array(change, { minLength: 1, maxLength: 3 }), jobs: fc.constantFrom(1, 3) });

export const history = record({
  steps: fc.array(fc.array(action, { minLength: 1, maxLength: 2 }), { minLength: 2, maxLength: 3 }),
  /** Which of `FILES` exist at first. */
  present: fc.array(pick, { minLength: 2, maxLength: 4 }),
  cached: fc.boolean(),
  rounds: fc.array(round, { minLength: 2, maxLength: 4 }),
});

/** An action in the shell's own commands. A step uses only the outputs of those that the script declares after it. */
function lineOf({ kind, which }: Value<typeof action>, later: readonly string[]): string {
  const file = choose([...FILES, `${LINK}/a`], which);
  const folder = choose([...FOLDERS, LINK], which);
  if (kind === 'probe') return `test -f ${file}; echo $?`;
  if (kind === 'list') return `echo ${folder}/*`;
  if (kind === 'readAll') return `for f in ${folder}/*; do show $f; done`;
  return `show ${(kind === 'useOutput' && choose(later, which)) || file}`;
}

const SHOW = 'show() { while read -r line; do echo "$1: $line"; done < $1; } 2>/dev/null';

/** Plays a history, and throws at the first build that breaks the property. */
export async function checkHistory(api: Api, each: Value<typeof history>, tally = { ran: 0, spared: 0 }) {
  const outside = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'tsbuild-model-')));
  const root = join(outside, 'root');
  const outputs = each.steps.map((_, index) => `out/${index}`);
  const lines = each.steps.map((actions, index) =>
    [SHOW, ...actions.map((one) => lineOf(one, outputs.slice(index + 1))), ':'].join('\n'),
  );
  const script = (): void => {
    for (const [index, line] of lines.entries())
      api.chain({ discover: true }).run(api.cmd`sh -c ${line} > {out}`).to(`out/${index}`);
  };
  const build = async (jobs: number): Promise<string[]> => {
    const started: string[] = [];
    const onEvent = (event: Tsbuild.BuildEvent): void => {
      if (event.type === 'step-start') started.push(`${event.step.chain}: ${event.reason.text}`);
    };
    await api.build(script, { root, jobs, onEvent, cache: each.cached && { dir: join(outside, 'cache') } });
    return started;
  };
  let edits = 0;
  const apply = ({ kind, which }: Value<typeof change>): void => {
    const [file, folder] = [join(root, choose(FILES, which) as string), choose(FOLDERS, which) as string];
    const gone = {
      remove: [file],
      removeFolder: [folder],
      relink: [LINK],
      newCheckout: ['out', '.tsbuild'],
      write: [],
    };
    for (const name of gone[kind]) fs.rmSync(resolve(root, name), { recursive: true, force: true });
    if (kind === 'relink') fs.symlinkSync(folder, join(root, LINK));
    if (kind !== 'write') return;
    fs.mkdirSync(dirname(file), { recursive: true });
    fs.writeFileSync(file, `${edits++}\n`);
  };
  try {
    for (const which of each.present) apply({ kind: 'write', which });
    apply({ kind: 'relink', which: 0 });
    for (const [index, { changes, jobs }] of [{ changes: [], jobs: 1 }, ...each.rounds].entries()) {
      changes.forEach(apply);
      const { length } = await build(jobs);
      if (index > 0) tally.ran += length;
      tally.spared += Math.max(0, lines.length - length);
      const built = outputs.map((name) => fs.readFileSync(join(root, name), 'utf8'));
      assert.deepEqual(built, cleanBuild(root, lines), `round ${index} differs from a clean build`);
      const again = await build(jobs);
      assert(again.length === 0, `in round ${index}, a second build ran ${again.join('; ')}`);
    }
  } finally {
    fs.rmSync(outside, { recursive: true, force: true });
  }
}

/** The outputs that one plain shell makes in a copy of the sources, from the last step to the first. */
function cleanBuild(root: string, lines: readonly string[]): string[] {
  const cwd = `${root}-clean`;
  fs.rmSync(cwd, { recursive: true, force: true });
  fs.cpSync(root, cwd, { recursive: true, verbatimSymlinks: true, filter: (path) => !/\/(out|\.tsbuild)$/.test(path) });
  fs.mkdirSync(join(cwd, 'out'));
  execFileSync(
    'sh',
    [
      '-c',
      lines
        .map((line, index) => `{ ${line}\n} > out/${index}`)
        .reverse()
        .join('\n'),
    ],
    { cwd },
  );
  return lines.map((_, index) => fs.readFileSync(join(cwd, `out/${index}`), 'utf8'));
}
