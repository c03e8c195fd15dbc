import { cpSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { copyLua, lacks, lacksLua, luaSources, project, REPOSITORY } from '../support/index.ts';

/** The content of every file in some folders. */
const contents = (p, ...folders) =>
  Object.fromEntries(
    folders
      .flatMap((folder) => p.list(folder).map((name) => `${folder}/${name}`))
      .filter((name) => statSync(p.path(name)).isFile())
      .map((name) => [name, readFileSync(p.path(name), 'latin1')]),
  );

/** Builds a copy of the project's sources from nothing, and returns what the output folders hold. */
async function cleanBuild(p, ...folders) {
  const fresh = project();
  const left = new Set([...folders, '.tsbuild'].map((name) => p.path(name)));
  cpSync(p.root, fresh.root, { recursive: true, verbatimSymlinks: true, filter: (path) => !left.has(path) });
  await fresh.build();
  return contents(fresh, ...folders);
}

// Each file is named only inside a shell line, so no argument is the path of one.
const LUA = `import { readdirSync } from 'node:fs';
import { chain, configure, executable } from 'tsbuild';
configure({ discover: true });
const sh = (line: string) => executable('sh', { args: ['-c', line], output: 'none' });
const names = readdirSync('src').flatMap((file) => /^(.*)\\.c$/.exec(file)?.[1] ?? []);
const library = names.filter((name) => !/^luac?$/.test(name)).map((name) => \`build/\${name}.o\`).join(' ');
for (const name of ['lua', 'luac'])
  chain().run(sh(\`cc -o build/\${name} build/\${name}.o \${library} -lm\`)).to(\`build/\${name}\`);
for (const name of names)
  chain().run(sh(\`cc -O0 -DLUA_COMPAT_ALL -c src/\${name}.c -o build/\${name}.o\`)).to(\`build/\${name}.o\`);
`;

test.skipIf(lacksLua() || lacks('strace'))('Lua builds with no input declared', { timeout: 600_000 }, async () => {
  const p = project({}, LUA);
  copyLua(p.root);
  await p.build();
  expect((await p.exec(p.path('build/lua'), '-e', 'print(6*7)')).stdout).toBe('42\n');
  expect((await p.build()).started).toEqual([]);

  // For each file, an edit makes just those objects stale that the compiler says depend on it.
  const files = p.list('src').filter((name) => /\.[ch]$/.test(name));
  const sources = files.filter((name) => name.endsWith('.c'));
  const rules = (await p.exec('cc', '-MM', '-DLUA_COMPAT_ALL', ...sources, { cwd: luaSources() })).stdout
    .replaceAll('\\\n', '')
    .split('\n');
  p.script(LUA.replace('discover: true', "discover: true, freshness: 'content'"));
  for (const file of files) {
    const text = p.read(`src/${file}`);
    const run = await p.write(`src/${file}`, `${text}\n`).build('-n');
    const stale = run.eventsOf('step-plan').map(({ step }) => step.chain);
    const readers = rules.filter((rule) => rule.split(' ').includes(file)).map((rule) => `build/${rule.split(':')[0]}`);
    expect(stale.filter((name) => name.endsWith('.o')).sort(), file).toEqual(readers.sort());
    p.write(`src/${file}`, text);
  }

  for (const [i, file] of files.entries())
    p.write(
      `src/${file}`,
      `${p.read(`src/${file}`)}\n#ifndef E${i}\n#define E${i}\n__attribute__((weak)) int edit${i} = 1;\n#endif\n`,
    );
  expect((await p.build()).started).toHaveLength(36);
  expect(contents(p, 'build')).toEqual(await cleanBuild(p, 'build'));
});

const WEB = {
  'package.json': '{ "type": "module" }',
  'base.json': '{ "compilerOptions": { "module": "nodenext", "types": [], "lib": ["es5"], "removeComments": false } }',
  'tsconfig.json':
    '{ "extends": "./base.json", "compilerOptions": { "rootDir": ".", "target": "es2022" }, "include": ["src"] }',
  VERSION: '1.0',
  'scripts/gen.sh': '. scripts/lib.sh\nconstant version "$(cat VERSION notes/*)"\n',
  'scripts/lib.sh': 'constant() { echo "export const $1 = \'$2\';"; }\n',
  'notes/a': '-a',
  'src/main.ts':
    "import { version } from '../gen/version.js';\nimport { twice } from './util/twice.js';\nexport const text = twice(version) ?? 1;\n",
  'src/util/twice.ts': '// Doubles.\nexport const twice = (text: string): string | undefined => text + text;\n',
};
const WEB_SCRIPT = `configure({ discover: true });
chain('bundle').run(cmd\`sh -c 'esbuild src/main.ts --bundle --format=esm' > {out}\`).to('out/app.js');
chain('types').run(cmd\`tsc --outDir {out}\`).to('dist/');
chain('version').run(cmd\`sh -c '. scripts/gen.sh' > {out}\`).to('gen/version.ts');`;

test.skipIf(lacks('strace'))(
  'tsc, esbuild and a generator build with no input declared',
  { timeout: 600_000 },
  async () => {
    const p = project(WEB, WEB_SCRIPT);
    symlinkSync(`${REPOSITORY}/node_modules`, p.path('node_modules'));
    const folders = ['gen', 'dist', 'out'];
    await p.build('-j1', 'bundle', 'types');
    expect((await p.build()).started).toEqual([]);

    const edits = [
      ['VERSION', '1.0', '2.0'],
      ['scripts/gen.sh', 'VERSION', 'VERSION VERSION'],
      ['scripts/lib.sh', '$2', 'v$2'],
      ['notes/a', 'a', 'b'],
      ['src/main.ts', '1', '2'],
      ['src/util/twice.ts', '+', "+ ' ' +"],
      ['base.json', 'false', 'true'],
      ['tsconfig.json', 'es2022', 'es2017'],
      ['package.json', 'module', 'commonjs'],
      ['notes/new', '', '-new'],
      ['src/util/new.ts', '', 'export const unused = 1;'],
    ];
    expect(edits.map(([name]) => name)).toEqual(expect.arrayContaining(Object.keys(WEB)));
    for (const [name, from, to] of edits) {
      const before = contents(p, ...folders);
      await p
        .write(
          name,
          (WEB[name] ?? '').replace(from, () => to),
        )
        .build();
      const after = contents(p, ...folders);
      expect(after, name).not.toEqual(before);
      expect(after, name).toEqual(await cleanBuild(p, ...folders));
    }
    expect((await p.build()).started).toEqual([]);
  },
);
