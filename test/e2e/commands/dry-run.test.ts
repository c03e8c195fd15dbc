import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { HOSTILE } from '../../support/conformance.ts';
import { lacks, type Project, project } from '../../support/index.ts';

function contents(p: Project) {
  const names = p.list().filter((name) => !name.startsWith('.tsbuild'));
  return Object.fromEntries(names.map((name) => [name, statSync(p.path(name)).isFile() ? p.read(name) : 'a folder']));
}

/** Builds one copy for real and another by piping the dry run to a shell, and returns the files, which must agree. */
async function roundTrip(tree, script: string, { shell = 'sh', cwd = '.', env = {} } = {}) {
  const [real, replayed] = [project(tree, script), project(tree, script)];
  await real.build({ env });
  const before = contents(replayed);
  const plan = await replayed.run('-n', { env, cwd });
  expect(plan, plan.stderr).toMatchObject({ status: 0 });
  expect(contents(replayed)).toEqual(before);
  await replayed.exec(shell, { stdin: plan.stdout, env, cwd });
  expect(contents(replayed), plan.stdout).toEqual(contents(real));
  expect(replayed.list(replayed.tmp)).toEqual([]);
  return contents(real);
}

const NAMES = HOSTILE.filter((name) => name !== '');
const SHOW = '#!/bin/sh\nprintf "[%s]" "$@" "${A-unset}" "${B-unset}"\n';

describe('a dry run piped to sh reproduces', () => {
  for (const shell of ['sh', 'bash']) {
    test.skipIf(lacks(shell))(`hostile names and values, in ${shell}`, async () => {
      const script = `${JSON.stringify(NAMES)}.forEach((name, i) => {
        chain({ dir: 'in ' + name, env: { A: name, B: prepend(name, name) } })
          .from(name)
          .run(cmd\`cat {in} | tr x y > {out}\`, { output: temp(' $x') })
          .run(cmd\`sh -c 'cat; exec ../show "$@"' sh \${name} < {in} > {out}\`, { label: name })
          .to('../out ' + name + '/' + name);
      });`;
      const tree = { show: SHOW, ...Object.fromEntries(NAMES.map((name) => [`in ${name}/${name}`, 'x'])) };
      const made = await roundTrip(tree, script, { shell, env: { B: 'old' } });
      for (const name of NAMES) expect(made[`out ${name}/${name}`]).toBe(`y[${name}][${name}][${name}${name}old]`);
    });
  }

  test('environments', async () => {
    const script = `const show = executable('./show', { output: 'stdout' });
      chain().run(show, { env: { A: undefined, B: append('b', ':') } }).to('changed');
      chain().run(show, { inheritEnv: false, env: { B: append('b', ':') } }).to('none');
      chain().run(show, { inheritEnv: ['A'] }).to('some');
      chain().run(cmd\`printenv odd-name > {out}\`, { env: { 'odd-name': 'x' } }).to('odd');`;
    expect(await roundTrip({ show: SHOW }, script, { env: { A: 'a $a', B: 'old' } })).toMatchObject({
      changed: '[unset][old:b]',
      none: '[unset][b]',
      some: '[a $a][unset]',
      odd: 'x\n',
    });
  });

  test('programs from node_modules/.bin, with the names of builtins, and behind a wrapper', async () => {
    const script = `chain({ dir: 'sub' }).run(cmd\`own a > {out}\`).to('own');
      chain().run(cmd\`echo 'a\\nb' > {out}\`).to('echoed');
      chain({ machine: wrap(['env', 'A=wrapped']), env: { B: 'b' } }).run(cmd\`own | cat > {out}\`).to('wrapped');`;
    expect(await roundTrip({ 'node_modules/.bin/own': SHOW, 'sub/x': '' }, script)).toMatchObject({
      'sub/own': '[a][unset][unset]',
      wrapped: '[wrapped][b]',
    });
  });

  test('stdin, stderr, copies and accepted exit codes', async () => {
    const script = `const both = cmd\`sh -c 'echo out; echo err >&2'\`;
      const stdin = ["it's %s \\\\n\\n", new Uint8Array([0, 1, 10, 65]), { file: 'a' }, '-'];
      chain().from('a', 'b').run(executable('cat', { input: 'stdin', output: 'stdout', stdin })).to('fed');
      chain().run(cmd\`cat > {out}\`).to('unfed');
      chain().run(both, { stderr: 'merge', copyStdout: 'logs/merged' }).run(cmd\`touch {out}\`).to('t');
      chain().run(both.with({ stderr: 'only', output: 'stdout' })).to('only');
      chain().run(pipe(both.with({ copyStdout: 'logs/out', copyStderr: 'logs/err' }), cmd\`tr o O > {out}\`)).to('copied');
      chain().run(cmd\`grep nothing a > {out}\`, { okExitCodes: [0, 1] }).to('listed');
      chain().run(cmd\`grep nothing a > {out}\`, { okExitCodes: (code) => code < 2 }).to('judged');
      chain().run(cmd\`yes | head -n 1 > {out}\`).to('cut');
      chain().run(pipe(cmd\`cat name\`.with({ dir: 'sub' }), cmd\`cat - a > {out}\`)).to('dirs');`;
    expect(await roundTrip({ a: 'A', b: 'B', 'sub/name': 'sub' }, script)).toMatchObject({
      fed: "it's %s \\n\n\0\x01\nAA-AB",
      unfed: '',
      only: 'err\n',
      copied: 'Out\n',
      'logs/err': 'err\n',
      dirs: 'subA',
    });
  });

  test('response files, output folders and globs over what other steps make', async () => {
    const script = `for (const name of ['a', "b c"]) chain().from(name).run(executable('cp')).to('gen/' + name + '.o');
      chain().from(glob('gen/*.o')).run(executable('cat', { output: 'stdout' })).to('all');
      chain().from('a', 'b c').run(cmd\`sh -c 'cat "$(echo "$0" | cut -c2-)"' {in} > {out}\`, { responseFile: true }).to('listed');
      chain().from('a').run(executable('cp')).to('deep/site/');`;
    expect(await roundTrip({ a: 'A', 'b c': 'B' }, script)).toMatchObject({ all: 'AB', 'deep/site/a': 'A' });
  });

  test('the build from a folder below the root', async () => {
    const script = "chain().from('a').run(executable('cp')).to('out/a');";
    expect(await roundTrip({ a: 'A', 'sub/x': '' }, script, { cwd: 'sub' })).toMatchObject({ 'out/a': 'A' });
  });

  test('a rebuild, in which old content does not carry over', async () => {
    const p = project({ a: '1' }, "chain().from('a').run(cmd`sh -c 'cat $0 >> $1' {in} {out}`).to('out');");
    await p.build();
    await p.exec('sh', { stdin: (await p.write('a', '22').run('-n')).stdout });
    expect(p.read('out')).toBe('22');
  });

  test.each(['false', 'false | cat'])('the stop at a failure of %s', async (line) => {
    const p = project({}, `chain().run(cmd\`${line}\`).run(cmd\`touch {out}\`).to('out');`);
    const replay = await p.spawn('bash', { stdin: (await p.run('-n')).stdout }).exit();
    expect([replay.status, p.exists('out')]).toEqual([1, false]);
  });

  test.each([
    ['cmd`true`, { okExitCodes: [1] }', false],
    ['cmd`true`, { okExitCodes: (code) => code > 0 }', false],
    ['cmd`false`, { okExitCodes: [1] }', true],
    ["cmd`false`, { copyStdout: 'copy' }", false],
    ["cmd`false`, { copyStderr: 'copy' }", false],
    ["pipe(executable('true', { okExitCodes: [1] }), cmd`cat`)", false],
    ["pipe(executable('yes', { okExitCodes: [0, 3] }), cmd`head -1`)", true],
  ])('the verdict on %s', async (step, passes) => {
    const p = project({}, `chain().run(${step}).run(cmd\`touch {out}\`).to('out');`);
    const replay = await p.spawn('sh', { stdin: (await p.run('-n')).stdout }).exit();
    expect([replay.status === 0, p.exists('out')]).toEqual([passes, passes]);
    expect((await p.run()).status === 0).toBe(passes);
  });
});

test('a function step appears in a dry run as a comment, whatever its name', async () => {
  const p = project({}, "chain('a\\ntouch hit').call(() => { throw 1; }, { label: 'b\\ntouch hit' }).to('out');");
  const plan = await p.run('-n');
  expect(plan.stdout).toMatch(/^# .*touch hit/m);
  await p.exec('sh', { stdin: plan.stdout });
  expect(p.exists('hit')).toBe(false);
});
