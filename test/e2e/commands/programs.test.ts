import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';

const TOOL = '#!/bin/sh\necho ran > "$1"\n';

describe('programs', () => {
  test('that are missing are reported together, before any step starts', async () => {
    const script = `chain().run(cmd\`touch {out}\`).to('first');
      chain().from('first').run(cmd\`no-such-one {in} | no-such-two > {out}\`).to('a');
      chain().from('a').run(executable('no-such-three')).to('b');`;
    const p = project({}, script);
    const run = await p.run();
    for (const name of ['no-such-one', 'no-such-two', 'no-such-three']) expect(run.stderr).toContain(name);
    expect(run.status).not.toBe(0);
    expect(p.exists('first')).toBe(false);
  });

  test('are not looked for where their step is inactive or not asked for', async () => {
    const script = `chain().run(cmd\`touch {out}\`).run(executable('no-such-one'), { active: false }).to('a');
      chain().run(executable('no-such-two')).to('b');`;
    expect((await project({}, script).build('a')).ran).toEqual(['a']);
  });

  test('may be made by another chain, and named by path or found on PATH', async () => {
    const script = `chain().run(executable('./bin/tool')).to('by-path');
      chain({ env: { PATH: prepend(process.cwd() + '/bin', ':') } }).run(executable('tool')).to('by-name');
      chain().from('source').run(executable('cp')).to('bin/tool');`;
    const p = project({ source: TOOL }, script);
    await p.build('by-path', 'by-name');
    expect([p.read('by-path'), p.read('by-name')]).toEqual(['ran\n', 'ran\n']);
  });

  test.each(['.', '', './', 'sub'])('are never found through the PATH entry %j', async (entry) => {
    const p = project({ tool: TOOL, 'sub/tool': TOOL, touch: TOOL, 'sub/touch': TOOL });
    p.script("chain().run(executable('tool')).to('a'); chain().run(executable('touch')).to('b');");
    const env = { PATH: `${entry}:${process.env.PATH}` };
    expect((await p.run('a', { env })).status).not.toBe(0);
    await p.build('b', { env });
    expect([p.exists('a'), p.read('b')]).toEqual([false, '']);
  });

  test.each([
    ['not executable', 'echo', /not executable/],
    ['saved with CRLF', '#!/bin/sh\r\n', /CRLF/],
    ['written for a missing interpreter', '#!/no/such/shell\n', /\/no\/such\/shell/],
  ])('that are %s get an error that says so', async (_, text, cause) => {
    const run = await project({ tool: text }, "chain('a').run(cmd`./tool`);").run('a');
    expect(run.status).not.toBe(0);
    expect(run.stderr).toMatch(cause);
    expect(run.stderr).not.toMatch(/tsbuild-\w+\/sh|^\s+at .*\(/m);
  });
});

describe('a long list of inputs', () => {
  const folder = Array.from({ length: 3 }, () => 'x'.repeat(250)).join('/');
  const script = `const inputs = Array.from({ length: 10_000 }, () => '${folder}/file');
    const count = executable('./count', { output: 'stdout', responseFile: !!process.env.RESPONSE });
    chain().from(inputs).run(count).to('out');`;
  const tree = { [`${folder}/file`]: '', count: '#!/bin/sh\ngrep -c file "${1#@}"\n' };

  test('is too long for the system, and the error names the way out', async () => {
    const run = await project(tree, script).run();
    expect(run.status).toBe(1);
    expect(run.stderr).toMatch(/too long.*responseFile/s);
    expect(run.stderr.length).toBeLessThan(20_000);
  });

  test('fits in a response file, which is temporary and reruns nothing', async () => {
    const p = project(tree, script);
    await p.build('RESPONSE=1');
    expect(p.read('out')).toBe('10000\n');
    expect((await p.build('RESPONSE=1')).ran).toEqual([]);
    expect(p.list(p.tmp)).toEqual([]);
  });

  test.skipIf(lacks('ar'))('is quoted in a response file as real tools read it', async () => {
    const names = ['a b', "it's", '"q"', 'back\\slash', '-dash', '@at', 'é', 'tab\tbed'];
    const p = project(Object.fromEntries([...names, 'at'].map((name) => [name, name])));
    const ar = 'cmd`ar rc {out} {in}`.with({ responseFile: true })';
    await p.script(`chain().from(${JSON.stringify(names)}).run(${ar}).to('all.a');`).build();
    expect((await p.exec('ar', 'p', 'all.a')).stdout).toBe(names.join(''));
  });
});
