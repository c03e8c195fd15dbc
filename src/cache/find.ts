import { tryRead } from '../fs/operations.ts';
import type { InputSnapshot } from '../plan/input-snapshot.ts';
import { withoutKept } from '../plan/kept-outputs.ts';
import { repeatSearches } from '../plan/search/search.ts';
import { ToolState } from '../plan/tool-state.ts';
import type { CacheContext } from './context.ts';
import { blobsOf, digestOf, NO_LOOKALIKES, type Output, type Variant } from './entry.ts';
import { fingerprintInputs, keyOf } from './key.ts';
import type { LocalStore } from './local-store.ts';
import { hasKnownModes, withLocalModes } from './modes.ts';
import { placeOutputs } from './placement.ts';
import { checkReads } from './traced-reads.ts';
import { decodeTranscript } from './transcript.ts';
import type { PlacedOutput, Printed } from './types.ts';

/** A variant that holds here and now. All its blobs are in the local store, and have been checked. */
export interface Match {
  readonly key: string;
  readonly variant: Variant;
  readonly placed: readonly PlacedOutput[];
  readonly printed: readonly Printed[];
  readonly from: 'local' | 'remote';
}

/** Looks in the folder, then on the server. Once `wanted` says no, downloads stop. */
export async function findMatch(
  context: CacheContext,
  snapshot: InputSnapshot,
  wanted: () => boolean,
  expectedReads: Set<string>,
): Promise<Match | undefined> {
  const { planner, colour, prints, local, remote } = context;
  const { graph } = planner;
  const { task, signature, stamps } = snapshot;
  const inputs = await fingerprintInputs(graph, task, signature.inputs, stamps, prints);
  if (!inputs) return undefined;
  const state = new ToolState(planner, task);
  const key = keyOf(graph, task, withoutKept(signature.command), inputs, state);

  const holds = async (variant: Variant): Promise<boolean> => {
    const { root, reads, beside, lookalikes } = variant;
    if (!hasKnownModes(variant) || lookalikes !== NO_LOOKALIKES) return false;
    if (root !== undefined && root !== digestOf(graph.root)) return false;
    if (signature.sameTraced) for (const [name] of reads) expectedReads.add(name);
    const current = (await prints.hold(beside)) && (await checkReads(context, snapshot, reads));
    if (!current) return false;
    const discovered = reads.map(([name]) => graph.files.get(name));
    return repeatSearches(graph, task, signature.inputs, discovered, current).unlisted.length === 0;
  };

  const gather = async (variant: Variant): Promise<Printed[] | undefined> => {
    const lacking = [];
    for (const blob of blobsOf(variant)) if (!(await local.has(blob))) lacking.push(blob);
    if (lacking.length > 0 && !(await remote?.fetch(lacking, variant.duration, wanted))) return undefined;
    if (mayHoldColours(variant, local)) return undefined;
    if (!variant.transcript) return [];
    const bytes = tryRead(local.pathOf(variant.transcript));
    return bytes && decodeTranscript(bytes, graph.root, colour);
  };

  const firstOf = async (variants: readonly Variant[], from: Match['from']): Promise<Match | undefined> => {
    for (const [index, variant] of variants.entries()) {
      if (!wanted() || !(await holds(variant))) continue;
      const placed = placeOutputs(context, task, state, withLocalModes(variant));
      if (!placed && from === 'remote') remote?.warnOfDamage("an entry for other files than the step's outputs");
      const printed = placed && (await gather(variant));
      if (!placed || !printed) continue;
      // Variants are dropped from the end, so the one in use moves to the front.
      if (from === 'remote') await local.addVariant(key, variant);
      else if (index > 0) await local.addVariant(key, variant).catch(() => {});
      else local.noteUse(key);
      return { key, variant, placed, printed, from };
    }
    return undefined;
  };

  return (await firstOf(local.variants(key), 'local')) ?? (remote && firstOf(await remote.variants(key), 'remote'));
}

const COLOUR_CODE = new RegExp(`${'\x1b'}\\[[\\d;]+m`);
const LARGEST_TEXT = 16 * 1024 * 1024;

/** An entry with no umask is from a release that asked every program for colours, which could end up in its outputs. */
function mayHoldColours({ umask, outputs }: Variant, local: LocalStore): boolean {
  const isColoured = (output: Output): boolean =>
    output.kind === 'file' &&
    output.size <= LARGEST_TEXT &&
    COLOUR_CODE.test(tryRead(local.pathOf(output))?.toString('latin1') ?? '');
  return umask === undefined && outputs.some(isColoured);
}
