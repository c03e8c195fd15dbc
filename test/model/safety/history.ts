/** What the safety model generates: chains of awkward tools, and a user who waits for none of them. */
import fc from 'fast-check';
import { ofKind, pick, rarely, record, type Value } from '../arbitraries.ts';

/** Those with state come twice, since much must go right before a run gets to use it. */
export const TOOLS = [
  ...(['generate', 'bundle', 'copy', 'incremental', 'incremental', 'tsc', 'tsc'] as const),
  ...(['format', 'edit', 'sometimes', 'share'] as const),
  ...(['consume', 'consume', 'far', 'far', 'install', 'configure', 'each', 'each'] as const),
];
export type ToolName = (typeof TOOLS)[number];

const chain = (tools: readonly ToolName[]) =>
  record({
    tool: fc.constantFrom(...tools),
    /** Picks one of the ways to declare the tool. */
    form: pick,
    /** Its output folder holds a file of the user's from the start. */
    inhabited: fc.boolean(),
    /** Another chain reads its output. */
    read: rarely,
    precious: rarely,
    slow: fc.boolean(),
    large: fc.boolean(),
  });

const save = record({
  kind: ofKind(
    ...(['save source', 'save source', 'save source', 'delete source', 'touch source'] as const),
    ...(['save beside', 'save beside', 'save output', 'save output', 'save state'] as const),
    ...(['delete output', 'delete folder', 'delete state', 'deliver'] as const),
  ),
  chain: pick,
  pick,
  /** The mtime that a saved source gets. */
  time: ofKind('now', 'now', 'future', 'future', 'past'),
});

/** The everyday change, and the only one that state is sure to outlast. */
const edit = save.map((each): Save => ({ ...each, kind: 'save source', time: 'future' }));

const upheaval = record({
  kind: ofKind(
    ...(['change flag', 'change flag', 'change flag', 'lose records', 'lose .tsbuild', 'clean', 'clean'] as const),
    // Each of these lasts for one build.
    ...(['typo', 'typo', 'stash source', 'stash source'] as const),
    // Each of these is undone by the next of its kind.
    ...(['drop chain', 'drop chain', 'unplug', 'unplug', 'change mode', 'change mode'] as const),
  ),
  chain: pick,
  pick,
});

/** What happens in the build's step number `at`: before the tool reads, or when it has written half. */
const mishap = record({
  at: fc.constantFrom(0, 0, 0, 1, 1, 2),
  early: rarely,
  saves: fc.array(save, { maxLength: 3 }),
  /** A tool that complains does all its work and then fails, as tsc does after a type error. */
  end: ofKind('pass', 'pass', 'pass', 'pass', 'fail', 'complain', 'interrupt', 'kill'),
});

const round = (watchOneIn: number) =>
  record({
    changes: fc.array(fc.oneof(save, save, edit, upheaval, upheaval), { minLength: 1, maxLength: 3 }),
    jobs: fc.integer({ min: 1, max: 3 }),
    force: fc.nat(9).map((n) => n === 5),
    mishap: fc.option(mishap, { nil: undefined, freq: 2 }),
    /** The round is a session of `--watch`, with these saves once it is idle. */
    watch: fc.oneof(
      { weight: watchOneIn - 1, arbitrary: fc.constant(undefined) },
      { weight: 1, arbitrary: fc.array(save, { minLength: 1, maxLength: 3 }) },
    ),
  });

export const histories = (tools: readonly ToolName[] = TOOLS, watchOneIn = 60) =>
  record({
    chains: fc.array(chain(tools), { minLength: 1, maxLength: 3 }),
    cache: fc.constantFrom(false, false, true),
    rounds: fc.array(round(watchOneIn), { minLength: 2, maxLength: 4 }),
  });

export type History = Value<ReturnType<typeof histories>>;
export type ChainSpec = History['chains'][number];
export type Round = History['rounds'][number];
export type Save = Value<typeof save>;
export type Upheaval = Value<typeof upheaval>;
