import { COUNT, checkOptions, checkValue, isListOf, isPath, TEXTS } from '../../base/check.ts';
import type { Machine } from '../../machine/machine.ts';
import { describing } from '../remote/describing.ts';
import { perSetting } from '../remote/per-setting.ts';
import { bindMounts, engineOf } from './engine.ts';

/** The options of `container`. */
export interface ContainerOptions {
  /** How many steps run in it at once. The default is the number of cores. */
  readonly slots?: number | undefined;
  /** The program, alone or with arguments of its own. The default is `podman` if it is on `PATH`, or else `docker`. */
  readonly engine?: string | readonly string[] | undefined;
  /** More arguments for the engine's `run`, such as `['--network=none']`. */
  readonly args?: readonly string[] | undefined;
  /** Folders to mount besides the root, each under its own path. Relative ones start from the root. */
  readonly mounts?: readonly string[] | undefined;
}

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
  const containers = perSetting(
    [name, checked],
    async (build) => new (await import('./start.ts')).Containers(build, name, image, checked),
  );
  return {
    name,
    slots: checked.slots ?? process.getBuiltinModule('node:os').availableParallelism(),
    remote: true,
    run: async (command) => (await containers(command.build)).run(command),
    identify: async (build) => (await containers(build)).identify(),
    identifiesPrograms: true,
    ...describing((line, root) => [
      ...engineOf(checked),
      ...['run', '--rm', '-i', ...bindMounts(root, checked.mounts), ...(checked.args ?? [])],
      ...['--entrypoint', 'sh', image, '-c', line],
    ]),
  };
}
