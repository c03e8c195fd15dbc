import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BIN, findTool, lacks, project } from '../support/index.ts';

/** Logs its start and end, and in between waits until `$WANT` jobs have run at once. Then it runs its arguments. */
const JOB = `#!/bin/sh
log=$TEST_PROJECT/log
echo 1 >> "$log"
until awk '(n += $1) >= ENVIRON["WANT"] { ok = 1 } END { exit !ok }' "$log"; do sleep 0.02; done
sleep 0.1
"$@"; status=$?
echo -1 >> "$log"
exit $status
`;

function mostAtOnce(p) {
  let now = 0;
  return Math.max(
    ...p
      .read('../log')
      .trim()
      .split('\n')
      .map((line) => (now += Number(line))),
  );
}

const jobs = (count) => `for (let i = 0; i < ${count}; i++) chain().run(cmd\`./job touch {out}\`).to('out/' + i);`;
const MAKEFILE = 'all: a b c d e f g h\na b c d e f g h:\n\t@./job\n';
const tsbuild = `${process.execPath} ${BIN}`;

describe.skipIf(lacks('make'))('under make', () => {
  test.each(['linux', 'darwin'])('its slots are shared, by descriptors, on %s', async (platform) => {
    const p = project({ job: JOB, Makefile: `top: all own\nown:\n\t+${tsbuild}\n${MAKEFILE}` }, jobs(12));
    const run = await p.exec('make', '-j5', 'own', 'all', { env: { WANT: '5', TSBUILD_TEST_PLATFORM: platform } });
    expect([mostAtOnce(p), run.output]).toEqual([5, expect.not.stringMatching(/tokens|not passed/)]);
  });

  test('a -j of its own wins, and a recipe with no + is told of it', async () => {
    const p = project({ job: JOB, Makefile: `a:\n\t+${tsbuild} -j3\nb:\n\t${tsbuild} -B\n` }, jobs(6));
    await p.exec('make', '-j2', 'a', { env: { WANT: '3' } });
    expect(mostAtOnce(p)).toBe(3);
    const { output } = await p.exec('make', '-j2', '--no-print-directory', 'b', { env: { WANT: '1' } });
    expect(output.includes('put + before')).toBe(/^GNU Make (3|4\.[0-3])/.test((await p.exec('make', '-v')).stdout));
  });

  test.each(['a failure', 'SIGINT', 'SIGTERM'])('the very tokens of a fifo come back after %s', async (ending) => {
    const p = project();
    const gate = p.gate();
    p.script(`for (const n of '123456') chain().run(${gate}).to(n);`);
    await p.exec('mkfifo', '../tokens');
    const fd = openSync(p.path('../tokens'), constants.O_RDWR | constants.O_NONBLOCK);
    writeSync(fd, 'xyz');
    const run = p.start({ env: { MAKEFLAGS: ` -j4 --jobserver-auth=fifo:${p.path('../tokens')}` } });
    for (let i = 0; i < 4; i++) await gate.entered();
    if (ending === 'a failure') for (const call of gate.calls) call.release(1);
    await (ending === 'a failure' ? run.exit() : run.stop(ending));
    const back = Buffer.alloc(10);
    expect([gate.calls.length, [...back.toString('latin1', 0, readSync(fd, back))].sort()]).toEqual([4, [...'xyz']]);
    closeSync(fd);
  });
});

describe.skipIf(lacks('make', 'gcc', 'cargo'))('with jobserver: true', () => {
  const step = (line) => `chain('tool', { default: true, jobserver: true }).run(cmd\`${line}\`);`;

  test('a sub-make and our own steps together run as many jobs as -j says', async () => {
    const p = project(
      { job: JOB, Makefile: MAKEFILE },
      `${step('make')} ${jobs(2).replace('()', '({ default: true })')}`,
    );
    const run = await p.build('-j5', { env: { WANT: '5' } });
    expect([mostAtOnce(p), run.eventsOf('output')]).toEqual([5, []]);
  });

  test('the tokens that a killed make took come back', async () => {
    const killer = 'all: a b c\na b:\n\t@./job\nc:\n\t@./job kill -9 $$PPID\n';
    const script = `const tool = chain({ jobserver: true }).run(cmd\`sh -c 'make; rm ../log'\`); ${jobs(6).replace('()', '().after(tool)')}`;
    const p = project(
      { job: JOB.replace('echo -1 >> "$log"', '[ -z "$MAKELEVEL" ] && echo -1 >> "$log"'), Makefile: killer },
      script,
    );
    const run = await p.build('-j3', { env: { WANT: '3' } });
    expect([run.stdout.includes('Killed'), mostAtOnce(p)]).toEqual([true, 3]);
  });

  test('cargo does', async () => {
    const names = [...'abcdef'];
    const crates = names.flatMap((name) => [
      [`${name}/Cargo.toml`, `[package]\nname = "${name}"\nversion = "0.1.0"\n`],
      [`${name}/src/lib.rs`, ''],
    ]);
    const wrapper = '#!/bin/sh\ncase "$*" in *lib.rs*) exec "${0%/*}/job" "$@";; esac\nexec "$@"\n';
    const manifest = `[workspace]\nmembers = ${JSON.stringify(names)}\n`;
    const p = project(
      { job: JOB, wrapper, 'Cargo.toml': manifest, ...Object.fromEntries(crates) },
      step('cargo check --offline'),
    );
    await p.build('-j3', { env: { WANT: '3', RUSTC_WRAPPER: p.path('wrapper') } });
    expect(mostAtOnce(p)).toBe(3);
  });

  test('gcc -flto=jobserver does', async () => {
    const functions = [...'abcdef'].map((name) => `int ${name}(int x) { return x * '${name}'; }`).join('\n');
    const assembler = `#!/bin/sh\ncase "$*" in *ltrans*) exec "\${0%/*}/../job" ${findTool('as')} "$@";; esac\nexec ${findTool('as')} "$@"\n`;
    const line = 'gcc -Bbin -flto=jobserver -flto-partition=max -shared -fPIC -o lib.so lib.c';
    const p = project({ job: JOB, 'bin/as': assembler, 'lib.c': functions }, step(line));
    await p.build('-j3', { env: { WANT: '3' } });
    expect(mostAtOnce(p)).toBe(3);
  });
});
