import { chmodSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { measure, type Results, race, type Sample } from './timing.ts';
import { SMOKE, TSBUILD, TSBUILD_SERVER, writeTree } from './workspace.ts';

const OBJECTS = SMOKE ? 4 : 2000;
const HEADERS_EACH = 200;
/** A prime, so that any stride gives distinct headers. */
const POOL = 2003;

/** It is called as `./cc -Iinclude -MD -MF depfile -o object source`, and lists what the source includes. */
const COMPILER = `#!/bin/sh
{ printf '%s:' "$6"; sed 's|#include <\\(.*\\)>| include/\\1|' "$7" | tr -d '\\n'; echo; } > "$4"
echo "$7" > "$6"
`;

const SCRIPT = `import { chain, executable, files } from 'tsbuild';

const cc = executable('./cc', { args: ['-Iinclude'], output: { option: '-o' }, depfile: 'gcc' });
for (const source of files('src/*.c')) chain().from(source).run(cc).to(\`out/\${source}.o\`);
`;

function files(): [string, string][] {
  const header = (n: number): string => `d${n % 20}/h${n}.h`;
  const includes = (n: number): string =>
    Array.from({ length: HEADERS_EACH }, (_, i) => `#include <${header((n * 31 + i * (n + 1)) % POOL)}>\n`).join('');
  const sources = Array.from({ length: OBJECTS }, (_, n): [string, string] => [`src/f${n}.c`, includes(n)]);
  const rule = 'rule cc\n  command = ./cc -Iinclude -MD -MF $out.d -o $out $in\n  depfile = $out.d\n  deps = gcc\n';
  return [
    ...sources,
    ...Array.from({ length: POOL }, (_, n): [string, string] => [`include/${header(n)}`, `// ${n}\n`]),
    ['cc', COMPILER],
    ['tsbuild.config.ts', SCRIPT],
    ['build.ninja', rule + sources.map(([source]) => `build out/${source}.o: cc ${source}\n`).join('')],
  ];
}

/** Builds a fresh tree, and returns the trial of a no-op in it. */
function built(name: string, command: readonly string[], records: string): () => Sample | undefined {
  const root = writeTree(`headers-${name}`, files());
  chmodSync(join(root, 'cc'), 0o755);
  // The second run fills V8's code cache.
  for (const _ of [1, 2]) measure(command, root);
  if (!readFileSync(join(root, records)).includes('include/d1/h1.h')) throw new Error(`${name} recorded no headers`);
  const written = (): number => statSync(join(root, 'out/src/f0.c.o')).mtimeMs;
  return () => {
    const before = written();
    const sample = measure(command, root);
    if (written() !== before) throw new Error(`${name} compiled with nothing changed`);
    return sample;
  };
}

/** Each object includes a different choice of headers, so no two have the same set. */
export function noOpWithHeaders(): Results {
  return race(11, {
    tsbuild: built('tsbuild', TSBUILD, '.tsbuild/records'),
    'tsbuild server': built('server', TSBUILD_SERVER, '.tsbuild/records'),
    ninja: built('ninja', ['ninja', '-j2'], '.ninja_deps'),
  });
}
