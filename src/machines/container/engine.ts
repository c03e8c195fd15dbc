import { existsSync } from 'node:fs';
import { delimiter, isAbsolute, resolve } from 'node:path';
import type { ContainerOptions } from './container.ts';

let found: { readonly path: string | undefined; readonly engine: string } | undefined;

/** The words that start the engine. Every step's shell line asks, so the search is not repeated. */
export function engineOf({ engine }: ContainerOptions): string[] {
  if (engine) return [engine].flat();
  if (!found || found.path !== process.env.PATH) found = { path: process.env.PATH, engine: findEngine() };
  return [found.engine];
}

function findEngine(): string {
  const folders = (process.env.PATH ?? '').split(delimiter).filter((folder) => isAbsolute(folder));
  const installed = (program: string): boolean => folders.some((folder) => existsSync(`${folder}/${program}`));
  return !installed('podman') && installed('docker') ? 'docker' : 'podman';
}

/** The arguments that mount the root and more folders. `--mount` takes a line of CSV, so any name can be quoted. */
export function bindMounts(root: string, more: readonly string[] = []): string[] {
  const field = (text: string): string => (/[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const folders = new Set([root, ...more.map((folder) => resolve(root, folder))]);
  return [...folders].flatMap((path) => ['--mount', `type=bind,${field(`source=${path}`)},${field(`target=${path}`)}`]);
}
