import { describe, expect, test } from 'vitest';
import { BIN, lacks, project, until } from '../support/index.ts';
import { scenarios } from './scenarios.ts';
import { SLURM_TOOLS, useCluster } from './servers/slurm.ts';

describe.skipIf(lacks(...SLURM_TOOLS))('slurm', () => {
  const cluster = useCluster();

  const machine = (options = {}) => `slurm(${JSON.stringify(options)})`;
  const jobId = (options = {}) =>
    `chain({ machine: ${machine(options)} }).run(cmd\`printenv SLURM_JOB_ID > {out}\`).to('out');`;

  const { stuck, expectRightBuild, allReleased } = scenarios({
    name: 'slurm',
    machine,
    opened: () => cluster().count('salloc'),
    held: () => cluster().jobs(),
    crash: () =>
      cluster()
        .crash()
        .then(() => () => cluster().start()),
  });

  test('uses the allocation that it runs in, and leaves it be', async () => {
    const p = project({}, jobId());
    const before = cluster().count('salloc');
    const line = '"$0" "$1" && echo $SLURM_JOB_ID && squeue -h -o %T -j $SLURM_JOB_ID';
    const run = await p.exec('salloc', '--ntasks=2', 'sh', '-c', line, process.execPath, BIN);
    expect(run.stdout).toBe(`${p.read('out')}RUNNING\n`);
    expect(cluster().count('salloc') - before).toBe(1);
  });

  test('runs inside a job step, whatever that step has set for itself', async () => {
    const step = `sh -c 'env | grep -e _BIND -e STDOUTMODE -e SLURM_STEP_ID= > "$0"' {out}`;
    const p = project({}, `chain({ machine: slurm() }).run(cmd\`${step}\`).to('out');`);
    const binding = ['--cpu-bind=mask_cpu:0x100', '--mem-bind=local', '--distribution=plane=2', '--label'];
    const streams = ['env', `SLURM_STDOUTMODE=${p.path('log')}`];
    await p.exec('srun', '--ntasks=1', '--cpus-per-task=2', ...binding, ...streams, process.execPath, BIN);
    expect(p.read('out')).toMatch(/^SLURM_STEP_ID=[1-9]\n$/);
  });

  test('asks for what the options say', async () => {
    const options = { slots: 2, cpusPerSlot: 2, partition: 'p', time: '7', args: ['--comment=a b'] };
    const ask = `sh -c 'squeue -h -o "%C %P %l %k" -j $SLURM_JOB_ID'`;
    const p = project({}, `chain({ machine: ${machine(options)} }).run(cmd\`${ask} > {out}\`).to('out');`);
    await p.build();
    expect(p.read('out')).toBe('4 p 7:00 a b\n');
  });

  test('takes a cancelled job for a lost machine, and not for a failed command', async () => {
    const { p, run, child } = await stuck();
    cluster().call('scancel', cluster().call('squeue', '-h', '-t', 'R', '-o', '%i'));
    expect((await run.exit()).stderr).toContain('lost slurm: ');
    expect([child.pids(), p.exists('out')]).toEqual([[], false]);
    await expectRightBuild(p);
  });

  test('withdraws a request that is still in the queue, on Ctrl-C or in the run after a kill -9', async () => {
    const p = project({}, jobId({ args: ['--hold'] }));
    const queued = async () => {
      const run = p.start();
      await run.waitFor(() => cluster().jobs().includes('PENDING'));
      return run;
    };
    await (await queued()).stop('SIGINT');
    await until(() => cluster().jobs().length === 0);
    await (await queued()).stop('SIGKILL');
    await p.script(jobId()).build();
    await allReleased(p);
  });

  test('names the machine when it is refused', async () => {
    const run = await project({}, jobId({ partition: 'absent' })).run();
    expect(run.stderr).toMatch(/cannot reach slurm absent: .*nvalid partition/);
    expect(run.status).toBe(1);
  });
});
