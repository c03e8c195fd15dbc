import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { BIN, project } from '../support/index.ts';

const GIB = String(1024 ** 3);

/** A memory cgroup of 1 GiB under this process's own, if one can be made. */
function makeCgroup() {
  const own = readFileSync('/proc/self/cgroup', 'utf8');
  const v1 = /^\d+:memory:(.*)/m.exec(own)?.[1];
  const folder = `/sys/fs/cgroup${v1 ? `/memory${v1}` : /^0::(.*)/m.exec(own)?.[1]}/tsbuild-test-${process.pid}`;
  try {
    mkdirSync(folder);
    onTestFinished(() => rmdirSync(folder));
    writeFileSync(`${folder}/${v1 ? 'memory.limit_in_bytes' : 'memory.max'}`, GIB, { flag: 'r+' });
    const [swap, none] = v1 ? ['memory.memsw.limit_in_bytes', GIB] : ['memory.swap.max', '0'];
    if (existsSync(`${folder}/${swap}`)) writeFileSync(`${folder}/${swap}`, none);
    return folder;
  } catch {
    return undefined;
  }
}

/** Holds 400 MiB until tsbuild has had the time to sample it, and to start the others if it would. */
const HOG = `const held = Buffer.alloc(400 * 1024 * 1024, 1);
setTimeout(() => require('fs').writeFileSync(process.argv[2], String(held.length)), 700);`;

function mostAtOnce({ events }) {
  let [now, most] = [0, 0];
  for (const { type } of events) {
    now += Number(type === 'step-start') - Number(type === 'step-end');
    most = Math.max(most, now);
  }
  return most;
}

test('eight steps of 400 MiB pass at -j8 under a limit of 1 GiB, and their peaks then keep them apart', async () => {
  const cgroup = makeCgroup();
  const p = project({ 'hog.cjs': HOG }, "for (const n of '12345678') chain().run(cmd`node hog.cjs {out}`).to(n);");
  const enter = cgroup ? `echo $$ > ${cgroup}/cgroup.procs` : `export TSBUILD_TEST_MEMORY_LIMIT=${GIB}`;
  const build = () => p.exec('sh', '-c', `${enter} && exec "$@"`, 'sh', process.execPath, BIN, '--json', '-j8', '-B');
  const first = await build();
  expect([first.ran.length, first.stdout.includes('memory ran out')]).toEqual([8, cgroup !== undefined]);
  const second = await build();
  expect([second.ran.length, mostAtOnce(second), second.stdout.includes('memory ran out')]).toEqual([8, 2, false]);
});
