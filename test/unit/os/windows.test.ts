import { afterAll, expect, test, vi } from 'vitest';

vi.stubEnv('TSBUILD_TEST_PLATFORM', 'win32');
vi.stubEnv('PATHEXT', '.COM;.EXE;.CMD;.JS');
afterAll(() => void vi.unstubAllEnvs());
const paths = await import('../../../src/os/paths.ts');
const { programNames } = await import('../../../src/os/path-search.ts');
const { launchOnWindows } = await import('../../../src/os/windows/launch.ts');
const { descendantsOf, parseProcessTable } = await import('../../../src/os/windows/process-table.ts');
const { FileTable, parentName, withoutRoot } = await import('../../../src/fs/file-table.ts');

test.each([
  ['c:\\a\\..\\b\\', 'C:/b'],
  ['c:/', 'C:/'],
  ['\\x', 'D:/x'],
  ['src\\a.c', 'D:/root/src/a.c'],
  ['\\\\server\\share\\', '//server/share'],
  ['\\\\?\\c:\\long', 'C:/long'],
  ['\\\\?\\UNC\\server\\share\\a', '//server/share/a'],
])('%s is spelt %s', (given, spelt) => expect(paths.resolve('d:\\root', given)).toBe(spelt));

test('the way up ends at a drive or a share', () => {
  expect(['C:/a', 'C:/', '//s/h/a', '//s/h'].map(paths.dirname)).toEqual(['C:/', 'C:/', '//s/h', '//s/h']);
  expect(['C:/a', 'C:/'].map(parentName)).toEqual(['C:/', 'C:/']);
});

test('records keep one spelling of a file, and none of the root', () => {
  const table = new FileTable('Q:/root');
  const names = ['a\\b', './a/b', 'q:\\root\\a\\b', '..\\c', 'r:\\c'].map((path) => table.get(path).name);
  expect(names).toEqual(['a/b', 'a/b', 'a/b', '../c', 'R:/c']);
  expect(withoutRoot(JSON.stringify(['-IQ:\\root\\a', 'Q:/root/b', 'Q:\\rooted']), 'Q:/root')).toBe(
    JSON.stringify(['-I<root>\\a', '<root>/b', 'Q:\\rooted']),
  );
});

test('a backslash in a pattern is a separator, unless it escapes a bracket', () => {
  expect(['c:\\src\\**\\*.c', 'app/\\[id\\]/*'].map(paths.patternWithSlashes)).toEqual([
    'C:/src/**/*.c',
    'app/\\[id\\]/*',
  ]);
});

test('a program is tried with each extension, unless it has one', () => {
  expect(programNames('python3.12')).toEqual(['python3.12.com', 'python3.12.exe', 'python3.12.cmd', 'python3.12']);
  expect(programNames('tool.CMD')).toEqual(['tool.CMD']);
});

test.each([
  [['/c', 'echo "a" & echo b'], 'echo "a" & echo b'],
  [
    ['/c', 'a&b', 'x\\y', '', 'say "hi"', 'my dir\\', '%X%'],
    '"a&b" x\\y "" "say ""hi""" "my dir\\\\" "%%cd:~,%X%%cd:~,%"',
  ],
  [['/s', '/c', 'a && b', 'c d'], 'a && b "c d"'],
])('cmd.exe gets %j as the line %s', (args, line) => {
  const launch = launchOnWindows('C:/Windows/System32/cmd.exe', args, 'C:/', () => undefined);
  expect(launch).toMatchObject({ args: ['/s', '/c', `"${line}"`], verbatim: true });
});

test('a batch file is refused in a share, where cmd.exe would run it in another folder', () => {
  expect(() => launchOnWindows('C:/tool.cmd', [], '//server/share/a', () => undefined)).toThrow('map it to a drive');
});

test('reads the process table as PowerShell and wmic print it', () => {
  const row = { created: Date.UTC(2026, 0, 2, 3, 4, 5, 678), parent: 4, pid: 88 };
  const head = 'CreationDate ParentProcessId ProcessId\r\n';
  expect(parseProcessTable(`${head}2026-01-02T03:04:05.6780000Z 4 88\r\n`)).toEqual([row]);
  expect(parseProcessTable(`${head}20260102040405.678123+060  4      88   \r\r\n`)).toEqual([row]);
  expect(parseProcessTable([...'4   88 \r\n'].join('\0'))).toEqual([{ ...row, created: undefined }]);
});

test('the children of another process that had the same id are no descendants', () => {
  const table = [
    { pid: 2, parent: 1, created: 5 },
    { pid: 3, parent: 1, created: 15 },
    { pid: 4, parent: 1, created: 25 },
    { pid: 5, parent: 3, created: 12 },
    { pid: 6, parent: 3, created: 30 },
  ];
  expect(descendantsOf([{ pid: 1, from: 10, until: 20 }], table)).toEqual([3, 6]);
});
