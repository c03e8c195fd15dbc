// The branches of macOS, forced on where this is another system.
import { describe, expect, test } from 'vitest';
import { AS_MACOS, lacks, project } from '../../support/index.ts';
import { fromPs } from '../../support/processes.ts';
import { COPY } from '../watch/support.ts';

const asMacos = { env: AS_MACOS };

describe.skipIf(process.platform === 'win32' || lacks('ps'))('as on macOS', () => {
  test('a later stage of a pipeline does not read from a named pipe', async () => {
    const p = project(
      {
        in: 'text',
        'filter.cjs': `console.log(require('fs').fstatSync(0).isFIFO()); process.stdin.pipe(process.stdout);`,
      },
      "chain().from('in').run(cmd`cat {in} | node filter.cjs > {out}`).to('out');",
    );
    await p.build(asMacos);
    expect(p.read('out')).toBe('false\ntext');
  });

  test("a name's composed and decomposed forms are one file", async () => {
    const [composed, decomposed] = ['caf\u00e9', 'cafe\u0301'];
    const writer = `${COPY} chain().from('in').run(copy).to('${composed}/x');`;
    const p = project({ in: '1' });
    p.script(
      `chain('reader').from('${decomposed}/x', glob('${decomposed}/*')).run(executable('cat', { output: 'stdout' })).to('out'); ${writer}`,
    );
    await p.build('reader', asMacos);
    await p.write('in', '2').build('reader', asMacos);
    expect(p.read('out')).toBe('22');
    const run = await p.script(`${writer} chain().from('in').run(copy).to('${decomposed}/x');`).run(asMacos);
    expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('ignores whether an accent is composed')]);
  });

  test('a build with nothing to do starts no ps', async () => {
    const spy = `const cp = require('child_process');
      for (const name of ['spawn', 'spawnSync']) {
        const real = cp[name];
        cp[name] = (...args) => (require('fs').appendFileSync('../started', args[0] + ' '), real(...args));
      }`;
    const p = project({ in: '', '../spy.cjs': spy }, `${COPY} chain().from('in').run(copy).to('out');`);
    const options = { env: { ...AS_MACOS, NODE_OPTIONS: '--require ../spy.cjs' } };
    await p.build(options);
    expect(p.read('../started')).toContain('ps ');
    await p.write('../started', '').build(options);
    expect(p.read('../started')).not.toContain('ps ');
  });

  test('the check for leftover processes finds one without /proc', async () => {
    const p = project();
    const left = () => fromPs(`TEST_PROJECT=${p.outside}`);
    const run = p.spawn(process.execPath, '-e', 'console.log("up"); setInterval(() => {}, 1000)');
    await run.printed('up');
    expect(left()).toEqual([run.pid]);
    await run.stop();
    expect(left()).toEqual([]);
  });
});
