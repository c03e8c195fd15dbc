import { COUNT, checkOptions, checkValue, isListOf, isPath, TEXTS } from '../../base/check.ts';
import type { Machine } from '../../machine/machine.ts';
import { describeByShellLine, perSettings } from '../remote/define.ts';
import { bindMounts, type ContainerOptions, engineOf } from './options.ts';

/** One container for the whole build, with the root mounted under its own path. The image needs `sh`. */
export function container(image: string, options: ContainerOptions = {}): Machine {
  checkValue('the image of container()', image, [
    "a name such as 'gcc:14'",
    (value) => isPath(value) && !/^-|\s/.test(value),
  ]);
  const checked = checkOptions('container()', options, {
    slots: COUNT,
    engine: [
      "'podman', 'docker', or a program and its arguments",
      (value) => isPath(value) || (isListOf(value, isPath) && (value as unknown[]).length > 0),
    ],
    args: TEXTS,
    mounts: ['an array of paths', (value) => isListOf(value, isPath)],
  });
  const name = `container ${image}`;
  const runnerOf = perSettings(
    [name, checked],
    async (build) => new (await import('./start.ts')).ContainerRunner(build, name, image, checked),
  );
  return {
    name,
    slots: checked.slots ?? process.getBuiltinModule('node:os').availableParallelism(),
    remote: true,
    run: async (command) => (await runnerOf(command.build)).run(command),
    identify: async (build) => (await runnerOf(build)).identify(),
    identifiesPrograms: true,
    ...describeByShellLine((line, root) => [
      ...engineOf(checked),
      ...['run', '--rm', '-i', ...bindMounts(root, checked.mounts), ...(checked.args ?? [])],
      ...['--entrypoint', 'sh', image, '-c', line],
    ]),
  };
}
