import cmdShim from 'cmd-shim';
import { expect } from 'vitest';
import { project, test, UNDER_WINE, windowsPath } from './support/index.ts';

const PRINT = '#!/usr/bin/env node\nconsole.log(JSON.stringify(process.argv.slice(2)));';
const PLAIN = ['a b', 'a"b', '"&echo x', '^', 'a&b|c', '<x>', '(', '!PATH!', '', 'x\\', 'x y\\\\', 'é', ',;='];
const PERCENT = ['%PATH%', '50%', '%1'];

test('an argument reaches a program as exactly that text', async () => {
  const lists = {
    node: ['print.cjs', ...PLAIN, ...PERCENT, 'a\nb'],
    shimmed: [...PLAIN, ...PERCENT, 'a\nb'],
    './print.cjs': [...PLAIN, ...PERCENT],
    // Wine's cmd.exe expands a line twice, so that no percent sign gets through.
    './my tools/batch': [...PLAIN, ...(UNDER_WINE ? [] : PERCENT)],
  };
  const p = project(
    {
      'print.cjs': PRINT,
      'my tools/batch.cmd': '@node "%~dp0..\\print.cjs" %*\r\n',
      'node_modules/tool/package.json': '{ "version": "1.0.0" }',
      'node_modules/tool/cli.cjs': PRINT,
    },
    `Object.entries(${JSON.stringify(lists)}).forEach(([program, args], i) =>
      chain().run(executable(program, { args, output: 'stdout' })).to('out/' + i));`,
  );
  await cmdShim(p.path('node_modules/tool/cli.cjs'), p.path('node_modules/.bin/shimmed'));
  await p.build();
  const got = Object.keys(lists).map((_, i) => JSON.parse(p.read(`out/${i}`)));
  expect(got).toEqual([lists.node.slice(1), ...Object.values(lists).slice(1)]);
  p.write('node_modules/tool/package.json', '{ "version": "2.0.0" }').write('my tools/batch.cmd', '@echo new\r\n');
  expect((await p.build()).ran).toEqual(['out/1', 'out/3']);
});

test('refuses what cannot be passed, and takes a response file', async () => {
  const names = Array.from({ length: 50 }, (_, i) => `src/${'n'.repeat(170)}${i}`);
  const p = project(
    { ...Object.fromEntries(names.map((name) => [name, ''])), 'tool.cmd': '@echo %*\r\n', 'tool.ps1': '' },
    `chain('break').run(executable('./tool', { args: ['a\\nb'] }));
    chain('batch').from(glob('src/*')).run(executable('./tool'));
    chain('text').run(cmd\`.\\tool.ps1\`);
    chain('exe').run(executable('node', { args: ['x'.repeat(33000)] }));
    chain('listed').from(glob('src/*')).run(executable('./tool', { responseFile: true, output: 'stdout' })).to('out');`,
  );
  const { stderr } = await p.run('-k', 'break', 'batch', 'text', 'exe', 'listed');
  expect(stderr).toMatch(/"break".*line break, which cmd.exe cannot pass on/);
  expect(stderr).toMatch(/"batch".*too long.*responseFile: true/s);
  expect(stderr).toContain('cannot start .\\tool.ps1: it is neither a program nor a script');
  expect(stderr).toMatch(/"exe".*too long/);
  expect(p.read('out')).toMatch(/@\.tsbuild\\.*\.rsp/);
});

test('cmd.exe and batch files get paths that their commands take', async () => {
  const p = project(
    { 'src/a b.txt': 'a', 'bin/clone.bat': '@copy %1 %2\r\n' },
    `chain().from('src/a b.txt').run(cmd\`cmd /c copy {in} {out}\`).to('out/a');
    chain().from('out/a').run(cmd\`clone {in} {out}\`, { env: { Path: prepend('bin') } }).to('out/b');
    chain().run(executable('cmd', { args: ['/c', 'echo "x y"&& echo z'], output: 'stdout' })).to('out/c');`,
  );
  await p.build();
  expect([p.read('out/b'), p.read('out/c')]).toEqual(['a', '"x y"\r\nz\r\n']);
});

test('the names of variables have no case', async () => {
  const p = project(
    { 'bin/env.cmd': '@node -p "JSON.stringify(process.env)"\r\n', 'bin/env': '#!/bin/sh\n' },
    `const env = executable('env', { output: 'stdout' });
    chain().run(env, { env: { FLAGS: append('b', ' '), gone: undefined }, trackEnv: ['MODE'] }).to('out/all');
    chain().run(cmd\`node -p 'JSON.stringify(process.env)' > {out}\`, { inheritEnv: ['flags'] }).to('out/few');`,
  );
  const path = `"${windowsPath(p.path('bin'))}";%PATH%`;
  const valuesIn = (file, pattern) => Object.entries(JSON.parse(p.read(file))).filter(([name]) => pattern.test(name));
  await p.build({ env: { Path: path, Flags: 'a', GONE: '1', Mode: 'x' } });
  expect(valuesIn('out/all', /^(flags|gone)$/i)).toEqual([['Flags', 'a b']]);
  expect(valuesIn('out/all', /^path$/i)).toEqual([['PATH', expect.stringContaining('node_modules\\.bin;')]]);
  expect(valuesIn('out/few', /^(flags|mode|systemroot)$/i).map(([name]) => name.toLowerCase())).toEqual([
    'flags',
    'systemroot',
  ]);
  expect((await p.build({ env: { PATH: path, FLAGS: 'a', mode: 'x' } })).ran).toEqual([]);
  expect((await p.build({ env: { PATH: path, FLAGS: 'a', mode: 'y' } })).ran).toEqual(['out/all']);
});
