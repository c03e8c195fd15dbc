import { expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { Terminal } from '../cli/terminal.ts';

const shell = (text) => `executable('sh', { args: ['-c', ${JSON.stringify(text)}], input: 'none', output: 'none' })`;

test('stream prints whole lines as they come and once each, for a failure and a restore too', async () => {
  const p = project();
  const gate = p.gate();
  p.script(`configure({ output: 'stream', cache: { dir: '../cache' } });
    chain('a').run(${shell(`printf 'one\\ntw'; ${gate.program} || exit; printf 'o\\nend'; : > out`)}, { makes: 'out' });`);
  const failing = p.start();
  await failing.printed('[a] one\n');
  (await gate.entered()).release(3);
  await failing.exit();
  expect([failing.status, failing.stdout]).toEqual([1, '[a] one\n[a] tw\n']);
  expect((await Promise.all([p.run('-s'), gate.entered().then((call) => call.release(3))]))[0].stdout).toBe('one\ntw');

  gate.open();
  const { events } = await p.build();
  const texts = events.flatMap((event) => (event.type === 'output' && event.live ? Reflect.get(event, 'text') : []));
  expect(texts.join('')).toBe('one\ntwo\nend');
  p.remove('out');
  const restored = await p.run();
  expect([restored.stdout, restored.stderr]).toEqual([
    '[a] one\n[a] two\n[a] end\n',
    expect.stringMatching('1 restored'),
  ]);
  p.remove('out');
  expect((await p.run('--output=grouped')).stdout).toBe('one\ntwo\nend');
});

test.skipIf(lacks('tmux'))('a terminal shows a step live while it runs alone, and every line once', async () => {
  const p = project({ in: '' });
  const [first, second, other] = [p.gate(), p.gate(), p.gate()];
  p.script(`chain('a').run(${shell(`printf 'one\\ntw'; ${first.program}; echo o; ${second.program}; echo three; exit 3`)});
    chain('b').from('in').run(${shell(`[ -s in ] || exit 0; echo other; ${other.program}`)});`);
  const terminal = await Terminal.open(p);
  terminal.type('tsbuild -j2 --watch a b', 'Enter');
  await terminal.shows(/^a \(sh\)\none\n\n\[#*-+\]/m);

  p.write('in', 'changed');
  await other.entered();
  first.open();
  await second.entered();
  await terminal.shows(/a \(sh\)\n.*s {2}b \(sh\)$/);
  expect(terminal.text).not.toMatch(/^(two|other)$/m);
  other.open();
  await terminal.shows(/^two$/m);
  second.open();
  await terminal.shows(/watching for changes/);
  expect(terminal.text.match(/^(one|tw.?|o|three|other)$/gm)).toEqual(['one', 'other', 'two', 'three']);
  terminal.type('q');
});
