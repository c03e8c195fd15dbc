import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { COPY, watching } from './support.ts';

const compile = (flags: string[]) => `${COPY} chain('probe').from('probe').run(copy).to('probed');
  const args = ${JSON.stringify(['-E', '-P', ...flags])};
  chain('cc').from('main.c').run(executable('./cc', { args, output: { option: '-o' }, depfile: 'gcc' })).to('out');`;

test.each([
  ['beside the source', 'late.h', 'late.h', []],
  ['in a folder that was not watched', 'late.h', '../include/late.h', ['-I../include']],
  ['in a new subfolder', 'a/b/late.h', '../include/a/b/late.h', ['-isystem', '../include']],
])('a header that is created %s while the compile fails is found', async (_, name, path, flags) => {
  const p = project({ probe: '0', 'main.c': `#include "${name}"\nVALUE\n` }, compile(flags));
  const gate = p.gate();
  p.write('cc', `#!/bin/sh\ncc "$@" && exit\n${gate.program}\nexit 1\n`);
  const w = p.start('--watch', '--json', '-j2', 'cc', 'probe');
  await gate.entered();
  // The watcher has dealt with the header's event by the time the compile ends.
  p.write(path, '#define VALUE 1\n').write('probe', '1');
  await w.waitFor(() => p.tryRead('probed') === '1');
  gate.open();
  await w.next('watch-idle');
  expect(p.read('out')).toBe('1\n');
});

test('a header is still awaited after the script is evaluated afresh', async () => {
  const tree = {
    probe: '0',
    cc: '#!/bin/sh\nexec cc "$@"\n',
    'main.c': '#include <a/late.h>\nVALUE\n',
    '../inc/a/x': '',
  };
  const p = project(tree, compile(['-I../inc']));
  const w = await watching(p, 'cc');
  await w.round(() => p.script(`${compile(['-I../inc'])} // a comment`));
  p.write('../inc/a/late.h', '#define VALUE 1\n');
  await w.settles('out', '1\n');
});

test.each(['cc.log', 'cc-$$.log'])('a failing step that writes and names %s comes to rest', async (log) => {
  const cc = `#!/bin/sh\ndate > ${log}; echo see ${log} >&2; exit 1\n`;
  const p = project({ probe: '0', 'main.c': '', cc }, compile([]));
  const w = await watching(p, 'cc', 'probe');
  expect(await w.round(() => p.write('probe', '1'))).toEqual(['probe']);
});
