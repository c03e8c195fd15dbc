import * as fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sh } from '../e2e/faults/steps.ts';
import { Project, Served } from '../support/index.ts';
import { HISTORIES, SEED } from './settings.ts';

/** Each step logs its output's name, since `--json` would keep a build with nothing to do from being skipped. */
const step = (text: string): string => sh(`for out; do :; done; echo "$out" >> ../ran; ${text}`);
const JOIN = step('for f; do [ "$f" = "$out" ] || cat "$f"; done > "$out"');

const SCRIPT = `import { readFileSync } from 'node:fs';
const env = { WORD: readFileSync('word', 'utf8') + (process.env.READ ?? '') };
const compile = ${step('! grep -q bad "$1" && { cat "$1" inc/h; echo "$WORD"; } > "$out" && echo "$out: inc/h" > "$out.d"')};
const objects = files('src/**/*.c').map((source) =>
  chain().from(source).run(compile, { env, depfile: (output) => output + '.d' }).to('out/' + source + '.o'));
chain('app').from(['inc/h', ...objects]).run(${JOIN}).to('out/app');
chain('notes').from(['inc/h', glob('notes/*')]).run(${JOIN}).to('out/notes');
chain('tracked').from('inc/h').run(${step('echo "$TRACKED" > "$out"')}, { trackEnv: ['TRACKED'] }).to('out/tracked');
chain('folder').from('notes').run(${step('cp -R "$1"/. "$out"')}).to('out/folder/');`;

/** The same with a map over a generator's files, which some values of READ take out of the script. */
const WITH_MAP = `${SCRIPT}
const copy = (path) => chain().from(path).run(${JOIN}).to(path.replace('folder', 'mapped'));
chain('all').from('inc/h', Number(process.env.READ ?? 1) % 2 ? glob('out/folder/*').map(copy) : []).run(${JOIN}).to('out/all');`;

const TREE = { word: 'w', 'inc/h': 'h', 'src/a.c': 'a', 'src/sub/b.c': 'b', 'notes/keep': 'k', 'notes/n': 'n' };
const OUTPUTS = { app: 'out/app', notes: 'out/notes', tracked: 'out/tracked', folder: 'out/folder' };

const movable = fc.constantFrom('src/a.c', 'src/sub/b.c', 'src/new/c.c', 'notes/n', 'notes/m');
const lasting = fc.constantFrom('src/a.c', 'src/sub/b.c', 'inc/h', 'notes/keep');
const output = fc.constantFrom('out/app', 'out/src/a.c.o', 'out/notes', 'out/folder/keep');
const text = fc.constantFrom('1', '2', '3', '44', '55', 'bad');
const kind = <Name extends string>(name: Name) => fc.constant(name);
const change = fc.oneof(
  { weight: 8, arbitrary: fc.tuple(fc.constantFrom('write', 'save'), lasting, text) },
  fc.tuple(kind('write'), fc.oneof(movable, fc.constant('word'), output), text),
  fc.tuple(kind('remove'), fc.oneof(movable, output, fc.constantFrom('out', 'src/sub'))),
  fc.tuple(kind('rename'), movable, movable),
  fc.tuple(kind('touch'), fc.oneof(lasting, output)),
  fc.tuple(kind('replace'), fc.constantFrom('inc', 'src', 'notes')),
  fc.tuple(kind('variable'), fc.constantFrom('READ', 'TRACKED', 'UNRELATED'), text),
  fc.tuple(kind('targets'), fc.subarray(Object.keys(OUTPUTS), { maxLength: 2 })),
);
type Change = typeof change extends fc.Arbitrary<infer Value> ? Value : never;

function apply(p: Project, change: Change): void {
  if (change[0] === 'variable' || change[0] === 'targets') return;
  const path = p.path(change[1]);
  if (change[0] === 'write') p.write(path, change[2]);
  else if (!p.exists(path)) return;
  else if (change[0] === 'save') fs.renameSync(p.write(`${path}~`, change[2]).path(`${path}~`), path);
  else if (change[0] === 'remove') p.remove(path);
  else if (change[0] === 'touch') p.touch(path);
  else if (change[0] === 'rename') {
    fs.mkdirSync(p.path(`${change[2]}/..`), { recursive: true });
    fs.renameSync(path, p.path(change[2]));
  } else {
    fs.renameSync(path, `${path}~`);
    fs.cpSync(`${path}~`, path, { recursive: true });
    p.remove(`${path}~`);
  }
}

function contents(p: Project, top: string): Record<string, string> {
  if (!p.exists(top)) return {};
  if (fs.statSync(p.path(top)).isFile()) return { [top]: p.read(top) };
  return Object.assign({}, ...fs.readdirSync(p.path(top)).map((name) => contents(p, `${top}/${name}`)));
}

/** Returns how many builds that ran steps the server answered. */
async function play(script: string, history: Change[][]): Promise<number> {
  const made = [`${script}\nDate.now();`, script, script, script].map((each) => new Project(TREE).script(each));
  const [evaluated, skipped, served, clean] = made as [Project, Project, Project, Project];
  const server = new Served(served);
  const env: Record<string, string> = {};
  let targets: string[] = [];
  let answered = 0;
  const build = async (p: Project) => {
    p.write('../ran', '');
    const run = await (p === served
      ? server.run('-k', '--server', ...targets, { env })
      : p.run('-k', ...targets, { env }));
    const ran = p.read('../ran').split('\n').filter(Boolean).sort();
    if (p === served && ran.length > 0 && server.answered(run)) answered++;
    return { status: run.status, ran, counts: /\d+ ran.*failed/.exec(run.stderr)?.[0], outputs: contents(p, 'out') };
  };
  try {
    for (const changes of [[], ...history]) {
      for (const each of changes) {
        if (each[0] === 'variable') env[each[1]] = each[2];
        if (each[0] === 'targets') targets = each[1];
        for (const p of made) apply(p, each);
      }
      for (const name of ['out', '.tsbuild']) if (clean.exists(name)) clean.remove(name);
      const [expected, fresh, ...others] = await Promise.all([
        build(evaluated),
        build(clean),
        build(skipped),
        build(served),
      ]);
      expect(others).toEqual([expected, expected]);
      expect(expected.status).toBe(fresh.status);
      expect(expected.status).toBeLessThan(2);
      for (const [name, top] of Object.entries(OUTPUTS))
        if (fresh.status === 0 && (targets.length === 0 || targets.includes(name)))
          expect(contents(evaluated, top)).toEqual(contents(clean, top));
      // With no map in the script, its old outputs stay as another configuration's would.
      if (fresh.status === 0 && targets.length === 0)
        for (const top of clean.exists('out/mapped') ? ['out/all', 'out/mapped'] : ['out/all'])
          expect(contents(evaluated, top)).toEqual(contents(clean, top));
    }
    return answered;
  } finally {
    await Promise.all(made.map((p) => p.dispose()));
  }
}

test.each([
  ['a script', SCRIPT],
  ['a script with a map', WITH_MAP],
])(
  '%s that is evaluated, skipped or served runs the same steps, and gives what a clean build does',
  async (_, script) => {
    const history = fc.array(fc.array(change, { maxLength: 2 }), { minLength: 12, maxLength: 12 });
    let answered = 0;
    await fc.assert(
      fc.asyncProperty(history, async (changes) => {
        answered += await play(script, changes);
      }),
      { seed: SEED, numRuns: Math.ceil(HISTORIES / 40), endOnFailure: true },
    );
    if (script === SCRIPT) expect(answered).toBeGreaterThan(0);
  },
);
