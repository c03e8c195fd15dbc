import { describe, expect, test } from 'vitest';
import { lacks, project, until } from '../../support/index.ts';
import { findTool } from '../../support/tools.ts';
import { reasons, sh, shellChains } from './support.ts';

describe.skipIf(lacks('strace'))('the tracer', () => {
  test("where it does not work, `true` always runs and is not cached, and 'auto' goes by the declarations", async () => {
    const script = `${shellChains({ a: 'echo', b: 'echo' })}
      chain('auto', { discover: 'auto' }).run(${sh('echo', 'stdout')}).to('out/auto');`;
    const p = project({ '../bin/strace': '#!/bin/sh\necho "ptrace: Operation not permitted" >&2; exit 1' }, script);
    const args = [`--cache=${p.outside}/cache`, { env: { PATH: `${p.outside}/bin:${process.env.PATH}` } }];
    const first = await p.build(...args);
    expect(first.eventsOf('message').map(({ text }) => text)).toEqual([expect.stringContaining('does not work here')]);
    expect((await p.build(...args)).ran).toEqual(['a', 'b']);
    expect((await p.build()).ran).toEqual(['a', 'auto', 'b']);
  });

  test('is not started by a build with nothing to do', async () => {
    const strace = `#!/bin/sh\necho >> $TEST_PROJECT/calls; exec ${findTool('strace')} "$@"`;
    const p = project({ '../bin/strace': strace, in: '1' }, shellChains({ a: 'cat in' }));
    const options = { env: { PATH: `${p.outside}/bin:${process.env.PATH}` } };
    await p.build(options);
    p.remove('../calls');
    expect([(await p.build(options)).started, p.exists('../calls')]).toEqual([[], false]);
  });

  test('a run whose tracer was killed is neither up to date nor cached', async () => {
    // The shell's own commands need none of the system calls that fail once the tracer is gone.
    const kill = 'while read k v; do [ $k != TracerPid: ] || t=$v; done < /proc/$$/status; kill -9 $t';
    const p = project({}, shellChains({ a: kill }));
    const cache = `--cache=${p.outside}/cache`;
    expect((await p.build(cache)).output).toContain('strace ended early');
    const again = await p.build(cache);
    expect(again.ran).toEqual(['a']);
    expect(reasons(again).a).toBe('the trace of its last run is incomplete');
  });

  test('steps end as they do without it', async () => {
    const script = `chain('code').run(${sh('exit 7')}); chain('signal').run(${sh('kill -USR1 $$')});
      chain('late').run(${sh('sleep 100')}, { timeout: 300 }); chain('start').run(executable('./broken'));
      chain('cut').run(cmd\`yes | head -1 > {out}\`).to('cut');`;
    const p = project({ broken: '#!/no/such/shell\n' }, script);
    const outcome = async (...flags) => {
      const run = await p.run('--json', '-kB', 'code', 'signal', 'late', 'start', 'cut', ...flags);
      const failures = run.eventsOf('failure').map(({ error }) => error.message);
      return { failures: failures.sort(), ran: run.ran, messages: run.eventsOf('message') };
    };
    const plain = await outcome();
    expect(plain.failures).toHaveLength(4);
    expect(await outcome('--discover')).toEqual(plain);
    await until(() => p.processes().length === 0);
  });

  test('an interrupted step can clean up', async () => {
    const p = project();
    const gate = p.gate();
    p.script(shellChains({ a: `trap 'echo bye > note; exit 1' TERM; ${gate.program} & wait` }));
    const run = p.start();
    await gate.entered();
    await run.stop();
    expect(p.read('note')).toBe('bye\n');
  });

  test('a daemon that a step leaves does not hold up the build, and goes on working after it', async () => {
    const p = project({ in: 'alive' });
    const gate = p.gate();
    const daemon = `setsid sh -c '${gate.program}; cat in > ../late' </dev/null >/dev/null 2>&1 &`;
    p.script(shellChains({ a: `${daemon} until test -s $(dirname ${gate.program})/calls; do sleep 0.01; done` }));
    await p.build();
    gate.open();
    await until(() => p.exists('../late') && p.read('../late') === 'alive');
  });
});
