import { existsSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from '../../support/index.ts';
import { COPY, saveLikeJetBrains, saveLikeVim } from './support.ts';

/** Lists the header that its input names, so that headers are known from the depfile alone. */
const COMPILE = `#!/bin/sh
text=$(cat "$3") || exit 1
header=inc/\${text%%-*}.h
echo "$4: $3 $header" > "$2"
case $text in *fail*) exit 1;; esac
{ echo "$text"; cat "$header"; } > "$4"
`;

const script = (flag: number) => `${COPY}
  const compile = executable('./compile', { depfile: { option: '-d' } });
  const objects = files('src/**/*.c').map((file) => chain().from(file).run(compile).to('out/' + file + '.o'));
  const linked = chain().from('inc/0.h', objects).run(join).run(cmd\`sed s/^/${flag}/ {in} > {out}\`).to('out/linked');
  const gathered = chain().from('inc/1.h', glob(['out/src/**/*.o', 'src/**/*.txt'])).run(join).to('out/gathered');
  const listed = chain().from('data').run(cmd\`grep -r "" {in} | sort > {out}\`).to('out/listed');
  chain().from(linked, gathered, listed).run(join).to('out/all');`;

const NAMES = ['src/a.c', 'src/b.c', 'src/x/c.c', 'src/x/y/d.c', 'src/e.txt', 'src/x/f.txt', 'data/g', 'data/z/h'];
const name = fc.constantFrom(...NAMES);
const edit = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({ kind: fc.constantFrom('write', 'vim', 'jetbrains', 'fail'), name, n: fc.nat(2) }),
  },
  { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom('header', 'flag'), n: fc.nat(2) }) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom('remove', 'move', 'damage'), name, to: name }) },
  fc.record({ kind: fc.constant('wipe'), name: fc.constantFrom('src/x', 'src', 'out', 'data/z') }),
);
const bursts = fc.array(fc.array(fc.tuple(edit, fc.constantFrom(0, 0, 1, 3, 8, 25)), { minLength: 4, maxLength: 20 }), {
  minLength: 2,
  maxLength: 4,
});

function apply(p: Project, { kind, name, to, n }, serial: number) {
  const text = `${n}-${kind === 'fail' ? 'fail' : serial}\n`;
  const there = name !== undefined && p.exists(name);
  if (kind === 'header') p.write(`inc/${n}.h`, text);
  else if (kind === 'flag') p.script(script(n));
  else if (kind === 'vim' && there) saveLikeVim(p, name, text);
  else if (kind === 'jetbrains' && there) saveLikeJetBrains(p, name, text);
  else if (n !== undefined) p.write(name, text);
  else if (kind === 'move' && there && p.exists(dirname(to))) renameSync(p.path(name), p.path(to));
  else if (there) {
    try {
      if (kind === 'damage') p.remove(`out/${name}.o`);
      else p.remove(name);
    } catch {
      // The build was quicker, in removing the file or in refilling the folder.
    }
  }
}

function outputs(p: Project) {
  try {
    const names = p.list('out').filter((each) => /\.o$|^[a-z]+ed$|^all$/.test(each));
    return JSON.stringify(names.map((each) => [each, p.read(`out/${each}`)]));
  } catch {
    return undefined;
  }
}

test('once the files stop changing, the outputs equal a clean build’s', { timeout: 3_600_000 }, async () => {
  const property = fc.asyncProperty(bursts, async (history) => {
    const p = new Project({
      compile: COMPILE,
      'inc/0.h': '0\n',
      'inc/1.h': '1\n',
      'inc/2.h': '2\n',
      'data/kept': 'k\n',
      'src/a.c': '0-\n',
    });
    const clean = new Project();
    try {
      const w = p.script(script(0)).start('--watch', '--json', '-j3');
      await w.next('build-start');
      let serial = 0;
      for (const burst of history) {
        for (const [each, pause] of burst) {
          apply(p, each, serial++);
          if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
        }
        for (const each of NAMES) if (p.exists(each) && p.read(each).includes('fail')) p.write(each, '0-fixed\n');
        clean.remove('.');
        const sources = ['compile', 'tsbuild.config.ts', 'inc/0.h', 'inc/1.h', 'inc/2.h', 'data/kept', ...NAMES];
        for (const each of sources) if (existsSync(p.path(each))) clean.write(each, p.read(each));
        await clean.build();
        const expected = outputs(clean);
        const settled = () => w.events.at(-1)?.type === 'watch-idle' && outputs(p) === expected;
        await w.waitFor(settled, `the outputs ${expected}`).catch((error) => {
          throw new Error(`they are ${outputs(p)}: ${error.message}`);
        });
      }
      expect(w.stderr).toBe('');
    } finally {
      await Promise.all([p.dispose(), clean.dispose()]);
    }
  });
  await fc.assert(property, {
    seed: Number(process.env.SEED ?? 5),
    numRuns: Number(process.env.HISTORIES ?? 8),
    endOnFailure: true,
  });
});
