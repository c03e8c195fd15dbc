import { describe, expect, test } from 'vitest';
import { lacks, project, until } from '../support/index.ts';
import { SLURM_TOOLS, useCluster } from './servers/slurm.ts';

describe.skipIf(lacks(...SLURM_TOOLS))('slurm on three nodes', () => {
  const cluster = useCluster(['n1', 'n2', 'n3'], 1);

  /** Each step appends its job and node to its output, and ends once it gets a line from its gate. */
  async function start(slots: number) {
    const names = ['a', 'b', 'c'].slice(0, slots);
    const line = 'echo $SLURM_JOB_ID $(hostname) >> "$0"; read go < "$0.gate"';
    const p = project().script(`
      const step = executable('sh', { args: ['-c', ${JSON.stringify(line)}] });
      for (const name of ${JSON.stringify(names)}) chain({ machine: slurm({ slots: ${slots} }) }).run(step).to(name);`);
    await p.exec('mkfifo', ...names.map((name) => `${name}.gate`));
    const run = p.start();
    const places = () => names.map((name) => (p.exists(name) ? p.read(name) : ''));
    await run.waitFor(() => places().every((place) => place.endsWith('\n')));
    return { p, run, names, places };
  }

  test('takes a cancelled job for the end of all its nodes', async () => {
    const { run, places } = await start(3);
    const before = cluster().count('salloc');
    cluster().call('scancel', places()[0].split(' ')[0]);
    expect((await run.exit()).stderr).toContain('lost slurm: ');
    expect(run.stderr).not.toContain('runs again');
    expect([run.status, places(), cluster().count('salloc')]).toEqual([1, ['', '', ''], before]);
    await until(() => cluster().jobs().length === 0);
  });

  test("runs a lost node's step again on another, in the same job and from clean outputs", async () => {
    const { p, run, names, places } = await start(3);
    const before = places();
    const [job] = before[0].split(' ');
    expect(before.toSorted()).toEqual([`${job} n1\n`, `${job} n2\n`, `${job} n3\n`]);
    const lost = before.indexOf(`${job} n1\n`);
    await cluster().lose('n1');
    await run.waitFor(() => /n[23]\n/.test(places()[lost]));
    for (const name of names) await p.exec('sh', '-c', `echo > ${name}.gate`);
    expect((await run.exit()).status, run.stderr).toBe(0);
    expect(run.stderr).toMatch(/lost node n1 of slurm: .*; it runs again on another node/);
    expect(places()).toEqual(before.with(lost, expect.stringMatching(`^${job} n[23]\n$`)));
    expect((await p.build()).ran).toEqual([]);
    await until(() => cluster().jobs().length === 0);
  });

  test('fails when no node is left', async () => {
    const { run, places } = await start(2);
    const before = cluster().count('salloc');
    await cluster().lose('n2');
    await run.waitFor(() => places().every((place) => place.includes('n3')));
    await cluster().lose('n3');
    expect((await run.exit()).stderr).toContain('lost slurm: no node is left; on n3: ');
    expect([run.status, places(), cluster().count('salloc')]).toEqual([1, ['', ''], before]);
  });
});
