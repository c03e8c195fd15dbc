import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BIN, project } from '../../support/index.ts';
import { clean, litter, sh } from './steps.ts';

const COPY = `chain().from('in').run(executable('cp')).to('build/out');`;
const isRoot = process.getuid() === 0;

/** A private mount namespace, in which a plain user may mount too. */
const UNSHARE = ['unshare', isRoot ? '-m' : '-rm'];
const works = ([program, ...args]) => spawnSync(program, args).status === 0;

function expectClearError(run, text) {
  expect(run.stderr).toMatch(text);
  expect(run.stderr).not.toMatch(/nothing caught|node:|\.cjs:\d/);
  expect(run.status).toBe(1);
}

describe('a read-only folder', () => {
  async function whileReadOnly(p, name, ...args) {
    fs.chmodSync(p.path(name), 0o555);
    return p
      .unprivileged()
      .run(...args)
      .finally(() => fs.chmodSync(p.path(name), 0o755));
  }

  test('as the root gives a clear error, and can still be asked about', async () => {
    const p = project({ in: '' }, COPY);
    expectClearError(await whileReadOnly(p, '.'), /cannot create .*\.tsbuild: permission denied/);
    expect((await whileReadOnly(p, '.', '-n')).stdout).toContain('cp in build/out');
  });

  test('that holds outputs gives a clear error, and they are not forgotten', async () => {
    const p = project({ in: 'one' }, COPY);
    await p.build();
    expectClearError(await whileReadOnly(p.write('in', 'three'), 'build'), /build\/out: permission denied/);
    expectClearError(await whileReadOnly(p, 'build', '--clean'), /build\/out: permission denied/);
    await clean(p);
    expect(p.exists('build')).toBe(false);
  });

  test("that keeps a user's file from being put back does not lose it", async () => {
    const p = project({ 'build/out': 'mine' });
    p.script(
      `chain().run(${sh('echo half > "$1"; chmod 555 build; false')}).to('build/out'); chain('other').call(() => {});`,
    );
    expect((await p.unprivileged().run()).status).toBe(1);
    fs.chmodSync(p.path('build'), 0o755);
    await p.build('other');
    expect(p.read('build/out')).toBe('mine');
  });
});

describe.skipIf(!works([...UNSHARE, 'mount', '-t', 'tmpfs', 'none', '/mnt']))('a small file system', () => {
  /** Runs shell lines with a 256 kB disk at `folder`. `tsbuild` is the command, and `fill` leaves no room. */
  function onSmallDisk(p, folder, lines) {
    fs.mkdirSync(p.path(folder), { recursive: true });
    const setUp = `tsbuild() { '${process.execPath}' '${BIN}' "$@"; }
      fill() { cat /dev/zero > ${folder}/ballast 2> /dev/null; }
      mount -t tmpfs -o size=256k none ${folder} || exit 99`;
    return p.spawn(...UNSHARE, 'sh', '-c', `${setUp}\n${lines}`).exit();
  }
  const THEN_RECOVER = (folder) => `status=$?; rm ${folder}/ballast; tsbuild -s && cat build/out; exit $status`;

  test.each([
    ['from the start', 'fill'],
    ['after a first build', 'tsbuild -s; printf new > in; fill'],
  ])('that is full %s gives a clear error, and the next build is right', async (_, before) => {
    const p = project({ in: 'new' }, COPY);
    const run = await onSmallDisk(p, '.tsbuild', `${before}; tsbuild; ${THEN_RECOVER('.tsbuild')}`);
    expectClearError(run, /the disk is full\n[\s\S]*free some space/);
    expect(run.stdout).toBe('new');
  });

  test("that fills up with a command's output gives a clear error", async () => {
    const p = project({}, `chain('loud').run(${sh('head -c 4000000 /dev/zero')});`);
    expectClearError(await onSmallDisk(p, '.tsbuild', 'tsbuild loud > /dev/null'), /the disk is full/);
  });

  test('that fills up under a step keeps the file that stood at its output', async () => {
    const p = project({ in: 'x'.repeat(1e6) }, `chain().from('in').run(cmd\`cat {in} > {out}\`).to('build/out');`);
    const run = await onSmallDisk(
      p,
      'build',
      'printf mine > build/out; tsbuild; status=$?; ls build; cat build/out; exit $status',
    );
    expectClearError(run, /No space left on device|the disk is full/);
    expect(run.stdout).toBe('out\nmine');
  });

  test('that is full is explained with the size of the trash', async () => {
    const script = `chain().from('in').run(cmd\`cat {in} > {out}\`).to('build/out');`;
    const p = project({ in: 'x'.repeat(1e6), '.tsbuild/trash/1/old': 'x'.repeat(3 * 2 ** 20) }, script);
    expectClearError(
      await onSmallDisk(p, 'build', 'tsbuild'),
      /the trash holds 3\.\d MiB: to empty it, delete \S+trash/,
    );
  });

  test('that holds the outputs keeps the very file through a failure and a kill, and is left tidy', async () => {
    const step = sh('cp "$1" "$2"; grep -q kill "$1" && kill -9 $(cat pid) && sleep 60; ! grep -q typo "$1"');
    const p = project(
      { in: 'good' },
      `chain().from('in').run(${step}).to('build/out'); chain('other').call(() => {});`,
    );
    const lines = `tsbuild -s; ls -i build/out
      echo typo > in; tsbuild -s; ls -i build/out
      echo kill > in; sh -c 'echo $$ > pid; exec "$@"' sh '${process.execPath}' '${BIN}' -s; tsbuild -s other; ls -i build/out
      ls -A build; cat build/out`;
    expect((await onSmallDisk(p, 'build', lines)).stdout).toMatch(/^(.* build\/out\n)\1\1out\ngood$/);
  });

  test('that is mounted read-only gives a clear error', async () => {
    const run = await onSmallDisk(project({ in: '' }, COPY), '.tsbuild', 'mount -o remount,bind,ro .tsbuild; tsbuild');
    expectClearError(run, /the file system is read-only/);
  });
});

test('records that cannot grow give a clear error, and stay readable', async () => {
  const p = project(
    { in: '' },
    `for (let i = 0; i < 20; i++) chain().from('in').run(executable('cp')).to('out/' + i);`,
  );
  await p.build('out/0');
  const limited = await p.spawn('sh', '-c', 'ulimit -f 4; exec "$@"', 'sh', process.execPath, BIN, '-j1').exit();
  expectClearError(limited, /records: the file size limit is reached/);
  const next = await p.build();
  expect(next.output).not.toContain('damaged');
  expect(next.ran.length).toBeLessThan(19);
  expect([p.list('out').length, litter(p)]).toEqual([20, []]);
});

test('a file in the place of .tsbuild gives a clear error', async () => {
  expectClearError(await project({ in: '', '.tsbuild': '' }, COPY).run(), /a file stands where a folder is needed/);
});
