import { chmodSync, constants, mkdirSync, symlinkSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { dirname, sep } from 'node:path';
import { parentName } from '../fs/file-table.ts';
import { moveFile, removeFile, STATE_FOLDER, tryLstat, tryStat } from '../fs/operations.ts';
import type { Graph } from '../graph/graph.ts';
import type { FileNode, Task } from '../graph/model.ts';
import type { ToolState } from '../plan/tool-state.ts';
import type { Blob, Output } from './entry.ts';
import type { RestoreTarget } from './types.ts';

/** Where an output goes: the declared output, state or pattern base that it is or lies in, and the names from there down. */
export interface Placed {
  readonly output: Output;
  readonly base: FileNode;
  readonly parts: readonly string[];
}

const isPlainName = (part: string): boolean =>
  !['', '.', '..', STATE_FOLDER].includes(part) && (sep === '/' || !/[\\:]/.test(part));

/** Undefined unless the outputs are all that the task declares, and nothing but those and what lies in them. */
export function placeOutputs(
  graph: Graph,
  task: Task,
  state: ToolState,
  outputs: readonly Output[],
): Placed[] | undefined {
  const byPath = new Map(outputs.map((output) => [output.path, output]));
  const bases = [...task.patterns.flatMap((listing) => listing.bases()), ...state.bases];
  const starts = [...bases.map((path) => graph.files.get(path)), ...task.outputs];
  const declared = new Map(starts.map((file) => [file.name, file]));
  const isLacking = (file: FileNode): boolean => !byPath.has(file.name) && !graph.outputs.optional.has(file);
  if (byPath.size < outputs.length || task.outputs.some(isLacking)) return undefined;
  const placed: Placed[] = [];
  for (const output of outputs) {
    let base = declared.get(output.path);
    for (let above = output.path; above !== parentName(above); ) {
      above = parentName(above);
      if ((byPath.get(above)?.kind ?? 'folder') !== 'folder') return undefined;
      base ??= declared.get(above);
    }
    const prefix = base?.name === '.' ? '' : `${base?.name}/`;
    if (!base || !`${output.path}/`.startsWith(prefix)) return undefined;
    const parts = `${output.path}/`.slice(prefix.length).split('/').slice(0, -1);
    if (!parts.every(isPlainName)) return undefined;
    const file = graph.files.get(output.path);
    const mustBeFolder = graph.outputs.folders.has(file) || graph.outputs.liesUnder(file);
    const isOwn = graph.outputs.producerOf(file) === task || (state.covers(file) && !file.producer && !file.named);
    if (!isOwn || (mustBeFolder && output.kind !== 'folder')) return undefined;
    placed.push({ output, base, parts });
  }
  return placed;
}

/**
 * Writes the outputs, once the way has been cleared. Says false if something else is in the way: a file
 * is overwritten, as the command would, but nothing is deleted and no link in an output directory is followed.
 */
export async function writeOutputs(
  placed: readonly Placed[],
  source: RestoreTarget,
  pathOf: (blob: Blob) => string,
): Promise<boolean> {
  // Links come last, so that nothing can be written through them.
  const ofKind = (kind: Output['kind']): Placed[] => placed.filter(({ output }) => output.kind === kind);
  const modes: [path: string, mode: number][] = [];
  for (const { output, base, parts } of [...ofKind('folder'), ...ofKind('file'), ...ofKind('link')]) {
    const path = [base.path, ...parts].join('/');
    if (source.cancelled() || !makeWay(base.path, parts)) return false;
    const there = tryLstat(path);
    if (output.kind === 'folder') {
      // The declared directory may be the user's own link to another disk.
      if (there && !(parts.length === 0 ? tryStat(path) : there)?.isDirectory()) return false;
      if (!there) mkdirSync(path);
      if (!there || (parts.length === 0 && !source.unowned.includes(base))) modes.push([path, output.mode]);
    } else if (there && (output.kind === 'link' || !there.isFile())) return false;
    else if (output.kind === 'link') symlinkSync(output.target, path);
    else await copyInto(pathOf(output), source.freshPath(), path, output.mode);
  }
  for (const [path, mode] of modes.reverse()) setFolderMode(path, mode);
  return true;
}

/** Makes the folders between a declared output and one of its members. */
function makeWay(base: string, parts: readonly string[]): boolean {
  let folder = parts.length === 0 ? dirname(base) : base;
  if (!tryLstat(folder)) mkdirSync(folder, { recursive: true });
  for (const part of parts.slice(0, -1)) {
    folder = `${folder}/${part}`;
    const there = tryLstat(folder);
    if (!there) mkdirSync(folder);
    else if (!there.isDirectory()) return false;
  }
  return true;
}

/** A copy or a reflink, never a hard link: editing the file must not reach the cache. */
async function copyInto(blob: string, draft: string, path: string, mode: number): Promise<void> {
  try {
    await copyFile(blob, draft, constants.COPYFILE_FICLONE);
    chmodSync(draft, mode);
    moveFile(draft, path);
  } catch (error) {
    removeFile(draft);
    throw error;
  }
}

/** The set-group-id bit is the parent folder's doing, and stays. */
function setFolderMode(path: string, mode: number): void {
  const now = tryStat(path)?.mode ?? mode;
  if ((now & 0o777) !== mode) chmodSync(path, (now & 0o7000) | mode);
}
