import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { COPY, watching } from './support.ts';

/** `./fmt` empties each file in turn, waits at the gate, and writes the text back in capitals. */
function withFormatter(tree: Record<string, string>) {
  const p = project({ probe: '0', ...tree });
  const gate = p.gate();
  p.write(
    'fmt',
    `#!/bin/sh\nfor f; do t=$(tr a-z A-Z < "$f"); : > "$f"; ${gate.program}; printf %s "$t" > "$f"; done\n`,
  );
  return { p, gate };
}

const PROBE = `${COPY} chain('probe').from('probe').run(copy).to('probed');`;
const FORMAT = "chain('fmt').from(glob('src/*')).run(cmd`./fmt {in}`)";

test('a formatter is not ended for its own writes, and comes to rest', async () => {
  const { p, gate } = withFormatter({ 'src/a': 'one', 'src/b': 'two' });
  const w = p.script(FORMAT).start('--watch', '--json', 'fmt');
  for (const name of ['src/a', 'src/b']) {
    const call = await gate.entered();
    await w.next('watch-change', (event) => event.paths.includes(name));
    call.release();
  }
  gate.open();
  await w.next('watch-idle');
  expect([p.read('src/a'), p.read('src/b'), w.eventsOf('failure')]).toEqual(['ONE', 'TWO', []]);
});

test.each([
  ['changes its command', FORMAT.replace('./fmt', 'sh ./fmt')],
  ['drops it', "chain('fmt').run(cmd`true`)"],
])('a formatter finishes when the script %s', async (_, script) => {
  const { p, gate } = withFormatter({ 'src/a': 'one' });
  const w = p.script(FORMAT).start('--watch', '--json', 'fmt');
  await gate.entered();
  p.script(`import { writeFileSync } from 'node:fs'; writeFileSync('../evaluated', ''); ${script}`);
  await w.waitFor(() => p.exists('../evaluated'));
  gate.open();
  await w.next('watch-idle');
  expect([p.read('src/a'), w.eventsOf('failure')]).toEqual(['ONE', []]);
  expect(w.ran).toHaveLength(w.started.length);
});

test('a formatter finishes when a file that it needs is to be made again', async () => {
  const { p, gate } = withFormatter({ 'src/a': 'one' });
  p.script(`${COPY} const rules = chain().from('probe').run(copy).to('rules');
    chain('fmt').from('src/a').run(cmd\`./fmt {in}\`, { needs: rules });`);
  // No event names a file that is saved before the watches are in place, so the formatter comes later.
  const formatter = p.read('fmt');
  const w = await watching(p.write('fmt', '#!/bin/sh\n'), 'fmt');
  p.write('fmt', formatter);
  await gate.entered();
  p.write('probe', '1');
  await w.next('watch-change', (event) => event.paths.includes('probe'));
  gate.open();
  await w.next('watch-idle');
  expect([p.read('src/a'), p.read('rules')]).toEqual(['ONE', '1']);
});

test('two formatters in order never overlap, and do not set each other off for ever', async () => {
  const { p, gate } = withFormatter({ 'src/a': 'one', same: '#!/bin/sh\nt=$(cat "$1"); printf %s "$t" > "$1"\n' });
  p.script(`${PROBE} const same = chain('same').from('src/a').run(cmd\`./same {in}\`);
    chain('fmt').from('src/a').after(same).run(cmd\`./fmt {in}\`);`);
  const w = p.start('--watch', '--json', '-j3', 'fmt', 'probe');
  await gate.entered();
  await w.next('watch-change', (event) => event.paths.includes('src/a'));
  const before = w.started.length;
  p.write('probe', '1');
  await w.waitFor(() => w.ran.filter((chain) => chain === 'probe').length === 2);
  expect(w.started.slice(before)).toEqual(['probe']);
  gate.open();
  await w.next('watch-idle');
  expect([p.read('src/a'), w.eventsOf('failure')]).toEqual(['ONE', []]);
});

test('with --poll too, a formatter comes to rest after each edit', async () => {
  const { p, gate } = withFormatter({ 'src/a': 'one' });
  gate.open();
  const w = await watching(p.script(`${PROBE} ${FORMAT}`), '--poll=20', 'fmt', 'probe');
  p.write('src/a', 'two');
  await w.settles('src/a', 'TWO');
  expect(await w.round(() => p.write('probe', '1'))).toEqual(['probe']);
});
