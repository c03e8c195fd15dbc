import { chmodSync, constants, createReadStream, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { digestText, sha256, shorten } from '../fs/digest.ts';
import { FOLDER, LINK, MISSING } from '../fs/file.ts';
import { parentName } from '../fs/file-table.ts';
import { tryLstat, tryStat } from '../fs/operations.ts';
import type { Task } from '../graph/model.ts';
import { spellingsOf } from '../os/files.ts';
import { resolve, withSlashes } from '../os/paths.ts';
import { ToolState } from '../plan/tool-state.ts';
import type { Entry, RecordFields } from '../state/record.ts';
import { kindOf, OBSTACLE } from '../state/stamp-kinds.ts';
import type { CacheContext } from './context.ts';
import { type Blob, digestOf, NO_LOOKALIKES, type Output, type Seen, type Variant } from './entry.ts';
import { fingerprintInputs, keyOf } from './key.ts';
import { localUmask } from './modes.ts';
import { placeOutputs } from './placement.ts';
import { describeRead } from './traced-reads.ts';

const READ_AT_ONCE = 1024 * 1024;

/** A run that passed with its inputs undisturbed. */
export interface Run {
  readonly record: RecordFields;
  readonly startedAt: number;
  /** What stood at or under its outputs before, and is not its work. */
  readonly preexisting: readonly string[];
  readonly transcript: Buffer | undefined;
}

/**
 * Puts a run into the local store. The build has gone on meanwhile, so every file is checked against the run's
 * record, and nothing is stored if one has changed.
 */
export async function storeRun(
  context: CacheContext,
  task: Task,
  run: Run,
): Promise<[key: string, Variant] | undefined> {
  const { planner, prints, local } = context;
  const { graph } = planner;
  const { record, transcript } = run;
  const declared = record.inputs.map(({ name, stamp }) => [graph.files.get(name), stamp] as const);
  const files = declared.map(([file]) => file);
  const inputs = await fingerprintInputs(graph, task, files, new Map(declared), prints);
  if (!inputs) return undefined;
  const reads: Seen[] = [];
  for (const { name, stamp, role } of record.discovered) {
    if (kindOf(stamp) === 'word' || role === 'sought') continue;
    const text = await describeRead(context, task, name, stamp);
    if (text === undefined) return undefined;
    reads.push([name, text]);
  }

  const outputs: Output[] = [];
  let rooted = false;
  for (const entry of record.outputs) {
    if (entry.stamp.size === MISSING || entry.stamp === OBSTACLE) continue;
    // Other checkouts must not be given what may be this user's own file.
    if (entry.role === 'preexisting') return undefined;
    const name = graph.files.nameOnDisk(graph.files.get(entry.name));
    const taken = await takeOutput(context, { ...entry, name }, run.preexisting);
    if (!taken) return undefined;
    outputs.push(taken.output);
    rooted ||= taken.rooted;
  }
  const state = new ToolState(planner, task);
  if (!placeOutputs(context, task, state, outputs)) return undefined;
  const variant: Variant = {
    reads,
    beside: await besideOf(context, run),
    lookalikes: NO_LOOKALIKES,
    root: rooted ? digestOf(graph.root) : undefined,
    outputs,
    umask: localUmask(),
    transcript: transcript && (await local.addBlob(async (temp) => writeBlob(temp, transcript))),
    duration: Math.round(record.duration),
  };
  const key = keyOf(graph, task, record.command, inputs, state);
  await local.addVariant(key, variant);
  return [key, variant];
}

/** `rooted` says that it holds the root's path. */
async function takeOutput(
  { planner, local }: CacheContext,
  { name: path, stamp }: Entry,
  preexisting: readonly string[],
): Promise<{ output: Output; rooted: boolean } | undefined> {
  const { root } = planner.graph;
  const absolute = resolve(root, path);
  // A link that was there before is the user's way of placing an output directory.
  const placing = stamp.size === LINK && preexisting.includes(path);
  const stats = placing ? tryStat(absolute) : tryLstat(absolute);
  if (!stats) return undefined;
  const mode = stats.mode & 0o777;
  if (stats.isDirectory())
    return placing || stamp.size === FOLDER ? { output: { kind: 'folder', path, mode }, rooted: false } : undefined;
  if (stats.isSymbolicLink()) {
    const target = readlinkSync(absolute);
    if (stamp.digest !== shorten(digestText(target))) return undefined;
    return { output: { kind: 'link', path, target }, rooted: withSlashes(target).includes(root) };
  }
  // Set-id bits are not to be had from a cache.
  if (!stats.isFile() || (stats.mode & 0o7000) !== 0) return undefined;
  const blob = await local.addBlob(async (temp) => {
    await copyFile(absolute, temp, constants.COPYFILE_FICLONE);
    chmodSync(temp, (mode & 0o666) | 0o400);
    const found = await examine(temp, stats.size, spellingsOf(root));
    return stamp.digest === shorten(found.digest, (mode & 0o100) !== 0) ? found : undefined;
  });
  return blob && { output: { kind: 'file', path, mode, digest: blob.digest, size: blob.size }, rooted: blob.rooted };
}

/** Hashes a file, and looks for the root's path in the same pass. */
async function examine(path: string, expectedSize: number, roots: Buffer[]): Promise<Blob & { rooted: boolean }> {
  const hash = sha256();
  const longest = Math.max(...roots.map((root) => root.length));
  const chunks =
    expectedSize <= READ_AT_ONCE ? [readFileSync(path)] : createReadStream(path, { highWaterMark: READ_AT_ONCE });
  let [size, rooted, tail] = [0, false, Buffer.alloc(0) as Buffer];
  for await (const chunk of chunks as AsyncIterable<Buffer>) {
    hash.update(chunk);
    size += chunk.length;
    const seam = Buffer.concat([tail, chunk.subarray(0, longest)]);
    rooted ||= roots.some((root) => chunk.includes(root) || seam.includes(root));
    tail = chunk.subarray(-longest);
  }
  return { digest: hash.digest('hex'), size, rooted };
}

/** The preexisting files, but for the folders that restoring makes anyway. */
async function besideOf({ prints }: CacheContext, { record, preexisting }: Run): Promise<Seen[]> {
  const made = new Set<string>();
  for (const { name } of preexisting.length > 0 ? record.outputs.filter(({ stamp }) => stamp !== OBSTACLE) : [])
    for (let path = name; !made.has(path); path = parentName(path)) made.add(path);
  const beside: Seen[] = [];
  for (const name of preexisting) if (!made.has(name)) beside.push([name, (await prints.of(name)).text]);
  return beside;
}

function writeBlob(temp: string, bytes: Buffer): Blob {
  writeFileSync(temp, bytes);
  return { digest: digestOf(bytes), size: bytes.length };
}
