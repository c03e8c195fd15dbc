import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { clean } from '../faults/steps.ts';

const NAMES = [
  ...['two words', ' padded ', "it's", '"quoted"', '$HOME', '$(touch oops)', '`touch oops`', 'a&b;c|d', 'a>b'],
  ...['[x]', '(x)', '{a,b}', '*', '?', '!x', '#x', '%in', '{out}', '~', 'a=b', 'a:b', 'back\\slash', '@x'],
  ...['-rf', '--help', '-', 'line\nbreak', 'tab\tstop', 'café', 'nai\u0308ve', '日本語', '🙂', '__proto__', '007'],
];

const SCRIPT = `import { copyFileSync } from 'node:fs';
import { suffix } from './local.ts';
const sources = files('*', { ignore: ['*.ts', '*.out'] });
for (const name of sources) {
  chain().from(name).run(executable('cp')).run(cmd\`cat {in} | cat > {out}\`).to(name + suffix);
  chain().from(name + suffix).call(({ inputs, output }) => copyFileSync(inputs[0], output)).to('build/' + name + '/' + name);
}
chain().from(glob('build/*/*')).run(cmd\`cat {in} > {out}\`).to('all.out');`;

function projectAt(root, names) {
  const p = project();
  for (const name of names) p.write(`${root}/${name}`, `<${name}>`);
  return p.write(`${root}/local.ts`, "export const suffix = '.out';").script(SCRIPT, `${root}/tsbuild.config.ts`);
}

const outputs = (p, root, names) => names.map((name) => p.read(`${root}/build/${name}/${name}`));
const contents = (names) => names.map((name) => `<${name}>`);

describe('files with odd names', () => {
  test('are built, found up to date, rebuilt, named as targets and cleaned', async () => {
    const p = projectAt('.', NAMES);
    const before = p.list();
    await p.build();
    expect(outputs(p, '.', NAMES)).toEqual(contents(NAMES));
    expect(p.read('all.out')).toHaveLength(contents(NAMES).join('').length);
    expect((await p.build()).ran).toEqual([]);

    for (const name of NAMES) p.write(name, `new ${name}`);
    await p.build('--', ...NAMES.map((name) => `./${name}.out`));
    expect(NAMES.map((name) => p.read(`${name}.out`))).toEqual(NAMES.map((name) => `new ${name}`));

    await clean(p);
    expect(p.list().filter((name) => !name.startsWith('.tsbuild'))).toEqual(before);
  });

  test('give the same files when the lines of a dry run are run by a shell', async () => {
    const p = project(
      Object.fromEntries(NAMES.map((name) => [name, `<${name}>`])),
      `for (const name of ${JSON.stringify(NAMES)}) chain().from(name).run(executable('cp')).to(name + '.out');`,
    );
    await p.exec('sh', '-ec', (await p.run('-n')).stdout);
    expect(NAMES.map((name) => p.read(`${name}.out`))).toEqual(contents(NAMES));
    expect(p.exists('oops')).toBe(false);
  });

  test.skipIf(lacks('cc'))('are followed through a real depfile', async () => {
    const headers = ['two words', "it's", '$x', 'a&b', '[x]', '(x)', '{a,b}', '-x', '#x', 'café', '日本語'];
    const p = project(
      {},
      `const compile = executable('cc', { args: ['-c'], output: { option: '-o' }, depfile: 'gcc' });
       for (const source of files('*.c')) chain().from(source).run(compile).to(source + '.o');`,
    );
    for (const name of headers) p.write(`${name}.h`, '').write(`${name}.c`, `#include "${name}.h"\n`);
    await p.build();
    expect((await p.build()).ran).toEqual([]);
    for (const name of headers) p.write(`${name}.h`, '\n');
    expect((await p.build()).ran).toHaveLength(headers.length);
  });
});

// Other systems do not allow such names.
test.runIf(process.platform === 'linux').each(["'src'", "glob('src/*')", "files('src/*')"])(
  'a name that is not UTF-8 is refused under %s, since its edits would go unseen',
  async (inputs) => {
    const p = project({ 'src/a': '' }, `chain('check').from(${inputs}).call(() => {});`);
    fs.writeFileSync(Buffer.concat([Buffer.from(p.path('src/caf')), Buffer.of(0xe9)]), '');
    const run = await p.run('check');
    expect(run.stderr).toContain('is not valid UTF-8');
    expect(run.status).not.toBe(0);
  },
);

describe('a root', () => {
  test.each([
    `two words 'single' "double" $HOME \`x\` a&b`,
    '[x] (x) {a,b} * ? ! + @(y)',
    '-line\nbreak',
    'café 日本語 #1 %20 a:b',
    'back\\slash',
  ])('named %j builds, rebuilds and cleans', async (root) => {
    const p = projectAt(root, ['a', 'b']);
    await p.build({ cwd: root });
    expect(p.read(`${root}/all.out`)).toBe('<a><b>');
    expect((await p.build('-C', `./${root}`)).ran).toEqual([]);
    await p.write(`${root}/b`, 'new').build({ cwd: root });
    expect(p.read(`${root}/all.out`)).toBe('<a>new');
    await clean(p, '-C', `./${root}`);
    expect(fs.readdirSync(p.path(root)).sort()).toEqual(['.tsbuild', 'a', 'b', 'local.ts', 'tsbuild.config.ts']);
  });

  test('that is reached through a symlink is the same root', async () => {
    const p = projectAt('real', ['a']);
    const link = p.path('link');
    fs.symlinkSync('real', link);
    await p.build({ cwd: 'link', env: { PWD: link } });
    expect((await p.build({ cwd: 'real' })).ran).toEqual([]);
    expect((await p.build('-f', `${link}/tsbuild.config.ts`)).ran).toEqual([]);
    await p.write('real/a', 'new').build('-C', link, `${link}/all.out`);
    expect(p.read('real/all.out')).toBe('new');
  });
});
