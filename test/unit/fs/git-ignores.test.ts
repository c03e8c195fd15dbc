import { expect, test } from 'vitest';
import { GitIgnores } from '../../../src/fs/git-ignores.ts';
import { lacks, project } from '../../support/index.ts';

const FILES = [
  ...['a.env', 'b.txt', 'a b', 'end ', '#x', '!x', 'x1', 'x-', 'x]', '(a|b)', '{a,b}', 'é.env', 'dir', '*'],
  ...['sub/a.env', 'sub/dir/f', 'sub/deep/dir/b.txt', 'sub/deep/x1', 'other/sub/a.env', 'other/b.txt'],
];
const RULES = [
  ...['*.env', '/a.env', 'dir', 'dir/', '/sub/', 'sub/a.env', 'sub/*', 'sub/**', '**/dir', '**/dir/**', 'sub/**/b.txt'],
  ...[
    '*',
    '**',
    '/**',
    '/*',
    '*/',
    's**',
    'x?',
    'x[0-9]',
    'x[!0-9]',
    'x[]-]',
    'x[[:digit:]]',
    'sub[^a]dir',
    'x[',
    '\\*',
  ],
  ...['#x', '\\#x', '\\!x', 'a b  ', 'end\\ ', '(a|b)', '{a,b}', '\uFEFFb.txt\r\nx1\r\n'],
  ...['*.env\n!sub/a.env', 'sub/\n!sub/a.env', '*\n!*/\n!*.txt', 'sub/**\n!sub/deep/\n!x1', '!a.env\n*.env'],
];

test.skipIf(lacks('git'))('ignores the same files as git', async () => {
  const p = project();
  const paths = RULES.flatMap((rules, index) => {
    p.write(`${index}/.gitignore`, rules).write(`${index}/other/.gitignore`, '!b.txt\n!sub/');
    return FILES.map((name) => `${index}/${name}`);
  });
  for (const path of paths) p.write(path, '');
  await p.exec('git', 'init', '-q');
  p.write('.git/info/exclude', '/0/b.txt\n!/1/x1').write('../global', '/[12]/x1');
  const options = ['-c', `core.excludesFile=${p.path('../global')}`];
  const { stdout } = await p.exec('git', ...options, 'check-ignore', '-z', '--stdin', { stdin: paths.join('\0') });
  const ignores = new GitIgnores(p.root, p.path('../global'));
  expect(paths.filter((path) => ignores.has(p.path(path)))).toEqual(stdout.split('\0').slice(0, -1));
});
