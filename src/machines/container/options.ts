import { findOnPath } from '../../os/path-search.ts';
import { resolve } from '../../os/paths.ts';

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

let found: { readonly path: string | undefined; readonly engine: string } | undefined;

/** The words that start the engine. The search is cached, because every step's shell line needs it. */
export function engineOf({ engine }: ContainerOptions): string[] {
  if (engine) return [engine].flat();
  if (!found || found.path !== process.env.PATH) found = { path: process.env.PATH, engine: findEngine() };
  return [found.engine];
}

const findEngine = (): string => (!findOnPath('podman') && findOnPath('docker') ? 'docker' : 'podman');

/** The arguments that mount the root and more folders. `--mount` takes a line of CSV, so any name can be quoted. */
export function bindMounts(root: string, more: readonly string[] = []): string[] {
  const field = (text: string): string => (/[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const folders = new Set([root, ...more.map((folder) => resolve(root, folder))]);
  return [...folders].flatMap((path) => ['--mount', `type=bind,${field(`source=${path}`)},${field(`target=${path}`)}`]);
}
