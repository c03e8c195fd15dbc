import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

async function seen({ chain = '{}', executable = '{}', step = '{}' }, env = {}) {
  const p = project(
    {},
    `chain(${chain}).run(executable('env', { output: 'stdout', ...${executable} }), ${step}).to('o');`,
  );
  await p.build({ env });
  const lines = p.read('o').split('\n').filter(Boolean);
  return Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2)));
}

test('layers apply as chain, executable, step', async () => {
  const layers = {
    chain: "{ env: { A: 'chain', B: 'chain', C: 'chain', LIST: append('1') } }",
    executable: "{ env: { B: 'executable', C: 'executable', LIST: append('2', ' ') } }",
    step: "{ env: { C: 'step', LIST: prepend('3') } }",
  };
  expect(await seen(layers, { LIST: '0', KEPT: 'kept' })).toMatchObject({
    A: 'chain',
    B: 'executable',
    C: 'step',
    LIST: '3:0:1 2',
    KEPT: 'kept',
  });
});

test('undefined unsets, and an empty string does not', async () => {
  const env = await seen(
    { chain: "{ env: { B: 'set' } }", step: "{ env: { A: undefined, B: undefined, C: '' } }" },
    { A: '1' },
  );
  expect([env.A, env.B, env.C]).toEqual([undefined, undefined, '']);
});

test('no separator is added to an unset or empty value', async () => {
  const step = "{ env: { A: prepend('x'), B: append('x'), C: prepend('x'), D: append('x') } }";
  expect(await seen({ step }, { A: '', B: '' })).toMatchObject({ A: 'x', B: 'x', C: 'x', D: 'x' });
});

test('inheritEnv lets through nothing, or only the names given', async () => {
  const outer = { A: '1', B: '2' };
  expect(await seen({ chain: "{ inheritEnv: false, env: { C: '3' } }" }, outer)).toEqual({ C: '3' });
  expect(await seen({ chain: '{ inheritEnv: false }', step: "{ inheritEnv: ['B', 'UNSET'] }" }, outer)).toEqual({
    B: '2',
  });
});

test('names and values are text, whatever a shell would make of them', async () => {
  const odd = { 'a.b-c': 'dotted', QUOTES: `'" $HOME \`id\` \\`, IFS: 'x' };
  expect(await seen({ step: `{ env: ${JSON.stringify(odd)} }` })).toMatchObject(odd);
});

test('the program is found on the PATH that the step sets', async () => {
  const p = project(
    { 'tools/mine': '#!/bin/sh\necho found\n' },
    "chain().run(executable('mine', { output: 'stdout', env: { PATH: prepend(process.cwd() + '/tools') } })).to('o');",
  );
  await p.build();
  expect(p.read('o')).toBe('found\n');
});

test("one step's variables do not reach the next", async () => {
  const p = project({}, "chain().run(cmd`true`, { env: { LEAK: '1' } }).run(cmd`env > {out}`).to('o');");
  await p.build('-j1');
  expect(p.read('o')).not.toContain('LEAK');
});

test('a wildcard in inheritEnv lets through the variables that match', async () => {
  const outer = { VITE_A: '1', VITE_: '2', MY_VITE_B: '3', AxB: '4' };
  expect(await seen({ chain: "{ inheritEnv: ['VITE_*', 'A.*'] }" }, outer)).toEqual({ VITE_A: '1', VITE_: '2' });
});

test("trackEnv counts the chain's and the step's variables, and drops no other", async () => {
  const p = project({}, "chain('a', { trackEnv: ['V_*'] }).run(cmd`env > {out}`, { trackEnv: ['MODE'] }).to('o');");
  const explain = async (env) => (await p.run('--explain', { env })).output;
  await p.build({ env: { OTHER: '1' } });
  expect(p.read('o')).toContain('OTHER=1');
  expect((await p.build({ env: { OTHER: '2' } })).ran).toEqual([]);
  expect(await explain({ V_A: '1' })).toContain('the variable V_A changed');
  expect(await explain({ V_A: '1', MODE: '' })).toContain('the variable MODE changed');
  expect(await explain({ MODE: '' })).toContain('the variable V_A changed');
});
