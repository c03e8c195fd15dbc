import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Request } from '../../../src/cli/request.ts';
import { project, REPOSITORY } from '../../support/index.ts';

const TWO = `for (const name of ['app', '007']) chain(name).from('in.txt').run(executable('cp')).to('out/' + name);`;
const two = () => project({ 'in.txt': 'x' }, TWO);
const request = (line: string) => new Request(line.split(' '));

describe('reading the words', () => {
  test.each(['-j4', '-j 4', '-j=4', '--jobs 4', '--jobs=4', '-kj4', '-kj 4', '-j2 -j4'])(
    '%s means four jobs',
    (line) => {
      const parsed = request(`${line} app`);
      expect([parsed.count('jobs'), parsed.targets]).toEqual([4, ['app']]);
    },
  );

  test.each(['--dry-run', '--keep-going', '-n', '--explain', '--watch --poll'])(
    '%s leaves the next word alone',
    (flag) => {
      expect(request(`${flag} true app`).targets).toEqual(['true', 'app']);
    },
  );

  test('what looks like a number stays text', () => {
    const parsed = request('-C 007 -C 0x10 --trace 1e3 007 1.0');
    expect(parsed.values('directory')).toEqual(['007', '0x10']);
    expect([parsed.value('trace'), parsed.targets]).toEqual(['1e3', ['007', '1.0']]);
  });

  test('after -- no word is a flag or a variable', () => {
    const parsed = request('A=1=2 B= out/a=b -- C=3 -k');
    expect(Object.fromEntries(parsed.variables)).toEqual({ A: '1=2', B: '' });
    expect([parsed.targets, parsed.args, parsed.has('keep-going')]).toEqual([['out/a=b'], ['C=3', '-k'], false]);
  });

  test('an optional value is neither a flag nor a variable', () => {
    expect(request('--cache CC=clang').value('cache')).toBeUndefined();
    expect(request('--cache -k').value('cache')).toBeUndefined();
    expect(request('--cache=app').afterCache).toBeUndefined();
    expect(request('-w --poll 50').count('poll')).toBe(50);
  });

  test.each([
    ['100', 100],
    ['2k', 2048],
    ['1.5GiB', 1.5 * 2 ** 30],
    ['500MB', 500 * 2 ** 20],
  ])('the size %s', (text, bytes) => {
    expect(request(`--cache --cache-size ${text}`).size('cache-size')).toBe(bytes);
  });
});

test.each([
  ['--jbos 2', /no flag --jbos\n {2}did you mean --jobs\?/],
  ['--keep', /did you mean --keep-going\?/],
  ['-list', /did you mean --list\?/],
  ['-x', /no flag -x\n {2}tsbuild --help/],
  ['--constructor', /no flag --constructor/],
  ['-j', /--jobs needs a value/],
  ['-j -k', /--jobs needs a value/],
  ['-j0', /whole number from 1 up, not "0"/],
  ['-j -1', /whole number from 1 up, not "-1"/],
  ['-j app', /whole number from 1 up, not "app"/],
  ['--force=no', /--force takes no value/],
  ['-n -q', /--question and --dry-run cannot be used together/],
  ['--watch --clean', /--clean and --watch cannot/],
  ['-v -s', /--verbose and --silent cannot/],
  ['--compdb --json', /--compdb and --json cannot/],
  ['--poll', /--poll has no effect without --watch/],
  ['--init app', /--init takes no target/],
  ['--watch --affected', /cannot be used together/],
  ['--graph --graph-format mermiad', /did you mean mermaid\?/],
  ['--cache --cache-size big', /a size such as 500M/],
  ['--remote-cache nowhere', /starts with http/],
  ['--trace .', /is a folder/],
  ['-C nowhere', /cannot change to .*nowhere/],
  ['-f none.ts', /no build script at .*none.ts/],
  ['apq', /no target "apq"\n {2}did you mean app\?/],
  ['--cache apq', /did you mean app\?\n.*--cache=apq/],
])('tsbuild %s is refused before anything runs', async (line, message) => {
  const p = two();
  const run = await p.run(...line.split(' '));
  expect(run.stderr).toMatch(message);
  expect([run.status, run.stdout, p.exists('out')]).toEqual([2, '', false]);
});

test('a target named 007 is built, and no other', async () => {
  expect((await two().build('007')).ran).toEqual(['007']);
});

test('-C, -f and paths from a subfolder', async () => {
  const p = project({ 'sub/in.txt': 'x', 'sub/out/keep': '' }).script(TWO, 'sub/other.ts');
  expect((await p.build('-C', 'sub', '-C', 'out', '-f', '../other.ts', './app')).ran).toEqual(['app']);
  expect(p.read('sub/out/app')).toBe('x');
});

test('NAME=value reaches the script and the commands, and the cache token reaches neither', async () => {
  const p = project(
    {},
    `console.log('script', process.env.WORD, process.env.TSBUILD_CACHE_TOKEN);
    chain('env').run(cmd\`env\`);`,
  );
  const { stdout } = await p.run('WORD=a b=c', 'env', { env: { TSBUILD_CACHE_TOKEN: 'sesame' } });
  expect(stdout).toContain('script a b=c undefined\n');
  expect(stdout).toContain('WORD=a b=c\n');
  expect(stdout).not.toContain('sesame');
});

test('the word after --cache is a target if the script has one, and else the folder', async () => {
  const p = two();
  const env = { XDG_CACHE_HOME: p.path('../caches') };
  expect((await p.build('--cache', 'app', { env })).ran).toEqual(['app']);
  expect(p.exists('app')).toBe(false);
  expect((await p.build('--cache', 'store', { env })).ran).toEqual(['007']);
  expect(p.list('store')).not.toEqual([]);
});

test('--version and --help need no script', async () => {
  const p = project();
  const { version } = JSON.parse(readFileSync(`${REPOSITORY}/package.json`, 'utf8'));
  expect(await p.run('--version')).toMatchObject({ status: 0, stdout: `${version}\n`, stderr: '' });
  expect(await p.run('-h')).toMatchObject({ status: 0, stdout: expect.stringContaining('--keep-going'), stderr: '' });
});

test("the manual's flag table is what --help says", async () => {
  const help = (await project().run('--help')).stdout;
  const said = [...help.matchAll(/^ {2}(-.*?) {2,}(.*)$/gm)].map(([, flag = '', text]) => [
    flag.replace(/[<>]/g, ''),
    text,
  ]);
  const table =
    readFileSync(`${REPOSITORY}/docs/command-line.md`, 'utf8').split('\n## Flags\n')[1]?.split('\n#')[0] ?? '';
  const written = [...table.matchAll(/^\| `(-.*?)` \| (.*) \|$/gm)].map(([, flag, text = '']) => [
    flag,
    text.replaceAll('`', ''),
  ]);
  expect(said.length).toBeGreaterThan(20);
  expect(written).toEqual(said);
});
