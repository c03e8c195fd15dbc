import { parentName } from '../fs/file-table.ts';
import { STATE_FOLDER } from '../fs/operations.ts';
import type { FileNode, Task } from '../graph/model.ts';
import { IS_POSIX } from '../os/platform.ts';
import type { ToolState } from '../plan/tool-state.ts';
import type { CacheContext } from './context.ts';
import type { Output } from './entry.ts';
import type { PlacedOutput } from './types.ts';

const isPlainName = (part: string): boolean =>
  !['', '.', '..', STATE_FOLDER].includes(part) && (IS_POSIX || !/[\\:]/.test(part));

/** Says where each output goes. Returns undefined if a declared output is missing, or one is not the task's to write. */
export function placeOutputs(
  { planner: { graph }, local }: CacheContext,
  task: Task,
  state: ToolState,
  outputs: readonly Output[],
): PlacedOutput[] | undefined {
  const byPath = new Map(outputs.map((output) => [output.path, output]));
  const bases = [...task.patterns.flatMap((listing) => listing.bases()), ...state.bases];
  const starts = [...bases.map((path) => graph.files.get(path)), ...task.outputs];
  const declared = new Map(starts.map((file) => [file.name, file]));
  const isMissing = (file: FileNode): boolean => !byPath.has(file.name) && !graph.outputs.optional.has(file);
  if (byPath.size < outputs.length || task.outputs.some(isMissing)) return undefined;
  const placed: PlacedOutput[] = [];
  for (const output of outputs) {
    let base = declared.get(output.path);
    for (let above = output.path; above !== parentName(above); ) {
      above = parentName(above);
      if ((byPath.get(above)?.kind ?? 'folder') !== 'folder') return undefined;
      base ??= declared.get(above);
    }
    const prefix = base?.name === '.' ? '' : `${base?.name}/`;
    if (!base || !`${output.path}/`.startsWith(prefix)) return undefined;
    const segments = `${output.path}/`.slice(prefix.length).split('/').slice(0, -1);
    if (!segments.every(isPlainName)) return undefined;
    const file = graph.files.get(output.path);
    const mustBeFolder = graph.outputs.folders.has(file) || graph.outputs.liesUnder(file);
    const isOwn = graph.outputs.producerOf(file) === task || (state.covers(file) && !file.producer && !file.named);
    if (!isOwn || (mustBeFolder && output.kind !== 'folder')) return undefined;
    const source = output.kind === 'file' ? local.pathOf(output) : output.kind === 'link' ? output.target : '';
    placed.push({
      name: output.path,
      kind: output.kind,
      base,
      segments,
      mode: 'mode' in output ? output.mode : 0,
      source,
    });
  }
  return placed;
}
