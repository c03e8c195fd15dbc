import { chmodSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { chain, cmd, container, execute } from 'tsbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { BIN, lacks, project } from '../support/index.ts';
import { scenarios } from './scenarios.ts';
import { killAll } from './servers/daemon.ts';
import { PODMAN_TOOLS, Podman } from './servers/podman.ts';
import { Registry } from './servers/registry.ts';

describe.skipIf(lacks(...PODMAN_TOOLS))('container', () => {
  let podman: Podman;
  beforeAll(() => {
    podman = new Podman();
    podman.importHollow('hollow');
    podman.importBusybox('busybox');
  });
  afterAll(() => podman.dispose());

  const machine = (options = {}, image = 'hollow') => {
    const args = image === 'hollow' ? podman.hollowArgs : podman.args;
    return `container('${image}', ${JSON.stringify({ engine: podman.engine, args, ...options })})`;
  };
  const edition = (options = {}, image = 'busybox', output = 'out') =>
    `chain({ machine: ${machine(options, image)} }).run(cmd\`cp /edition {out}\`).to('${output}');`;
  const pidOf = (field: string) =>
    Number(podman.call('inspect', '--format', `{{.State.${field}}}`, podman.containers()[0]));

  const { stuck, expectRightBuild } = scenarios({
    name: 'container hollow',
    machine,
    opened: () => podman.count('run'),
    held: () => podman.containers(),
    crash: () => killAll([pidOf('Pid')]).then(() => async () => {}),
  });

  test('reruns a step when the name comes to mean another image', async () => {
    podman.importBusybox('moving', 'first');
    const p = project({}, edition({}, 'moving'));
    await p.build();
    expect([p.read('out'), (await p.build()).ran]).toEqual(['first', []]);
    podman.importBusybox('moving', 'second');
    expect((await p.run('--explain')).stderr).toContain(
      podman.call('image', 'inspect', '--format', '{{.Id}}', 'moving'),
    );
    expect(p.read('out')).toBe('second');
  });

  test.each(['podman', 'docker'])('takes the image that --platform and --pull ask for, with %s', async (kind) => {
    const registry = new Registry();
    const image = await registry.start();
    onTestFinished(() => registry.stop());
    const publish = (version: number) => {
      const layer = (arch: string) => readFileSync(podman.packBusybox(`${kind} ${arch} ${version}`));
      return registry.publish({ amd64: layer('amd64'), arm64: layer('arm64') });
    };
    const engine = kind === 'docker' ? podman.asDocker() : podman.engine;
    const usual = [...podman.args.filter((arg) => arg !== '--pull=never'), '--tls-verify=false'];
    const p = project();
    const build = async (...args: string[]) => {
      const run = await p.script(edition({ engine, args: [...usual, ...args] }, image)).build();
      return { ran: run.ran, out: p.read('out') };
    };
    publish(1);
    expect((await build('--platform', 'linux/arm64')).out).toBe(`${kind} arm64 1`);
    expect((await build('--platform=linux/amd64')).out).toBe(`${kind} amd64 1`);
    const requests = registry.requests;
    expect([(await build('--platform=linux/amd64')).ran, registry.requests]).toEqual([[], requests]);

    const always = ['--pull', 'always', '--platform=linux/arm64'];
    expect((await build(...always)).out).toBe(`${kind} arm64 1`);
    const ids = publish(2);
    const explained = await p.run('--explain');
    expect([p.read('out'), explained.stderr]).toEqual([`${kind} arm64 2`, expect.stringContaining(ids.arm64)]);
    expect([(await build(...always)).ran, podman.containers()]).toEqual([[], []]);
  });

  test('is removed by the next run if it outlives a kill -9', async () => {
    const { p, run } = await stuck();
    const [left] = podman.containers();
    // Stopped, its first process cannot notice that tsbuild is gone.
    process.kill(pidOf('Pid'), 'SIGSTOP');
    await run.stop('SIGKILL');
    expect(podman.containers()).toEqual([left]);
    await expectRightBuild(p);
    expect(podman.containers()).toEqual([]);
  });

  test('mounts a root of any name, finds the engine on PATH, and does the same in a dry run', async () => {
    const folder = 'a, "b": c';
    const p = project().script(edition({ engine: undefined }), `${folder}/tsbuild.config.ts`);
    const options = { cwd: folder, env: { PATH: `${podman.folder}/bin:${process.env.PATH}` } };
    await p.exec('sh', '-c', '"$0" "$1" -n | sh', process.execPath, BIN, options);
    expect(p.read(`${folder}/out`)).toBe('1');
    expect((await p.build(options)).ran).toEqual(['out']);
  });

  test('writes outside the root only where it is mounted', async () => {
    const p = project({ '../other/file': '' }, edition({}, 'busybox', '../other/out'));
    expect((await p.run()).stderr).toContain(`add ${p.outside}/other to the mounts option`);
    await p.script(edition({ mounts: ['../other'] }, 'busybox', '../other/out')).build();
    expect(p.read('../other/out')).toBe('1');
  });

  test('has temporary files with no records too, where TMPDIR is a link as on macOS', async () => {
    const p = project();
    symlinkSync(p.tmp, p.path('../link'));
    vi.stubEnv('TMPDIR', p.path('../link'));
    onTestFinished(() => void vi.unstubAllEnvs());
    const steps = chain().run(cmd`cp /edition {out}`).run(cmd`cp {in} {out}`).to('out');
    await execute(steps, { cwd: p.root, machine: container('busybox', { engine: podman.engine, args: podman.args }) });
    expect([p.read('out'), podman.containers()]).toEqual(['1', []]);
  });

  test('gives outputs to the user, where the engine runs as root', async () => {
    const p = project();
    chmodSync(p.outside, 0o755);
    chmodSync(p.root, 0o777);
    onTestFinished(() => void vi.restoreAllMocks());
    vi.spyOn(process, 'getuid').mockReturnValue(1234);
    vi.spyOn(process, 'getgid').mockReturnValue(5678);
    const machine = container('busybox', { engine: podman.engine, args: podman.args });
    await execute(chain().run(cmd`touch {out}`).to('out'), { cwd: p.root, machine });
    expect(statSync(p.path('out'))).toMatchObject({ uid: 1234, gid: 5678 });
  });

  test.each([
    ['the image is missing', {}, 'absent', /cannot reach container absent: .*absent/],
    ['the engine is missing', { engine: 'no-such-engine' }, 'busybox', /no-such-engine is not installed/],
    ['a folder to mount is missing', { mounts: ['nowhere'] }, 'busybox', /cannot reach container busybox: .*nowhere/],
  ])('names the machine when %s', async (_, options, image, message) => {
    const run = await project({}, edition(options, image)).run();
    expect(run.stderr).toMatch(message);
    expect([run.status, podman.containers()]).toEqual([1, []]);
  });
});
