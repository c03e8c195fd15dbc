/** What the model test generates: a project, and what happens to it. Numbers pick from whatever exists by then. */
import fc from 'fast-check';
import { ofKind, pick, rarely, record, type Value } from '../arbitraries.ts';

const input = record({
  form: fc.constantFrom(
    ...(['source', 'source', 'link', 'source glob', 'source folder', 'chain', 'chain', 'path', 'member'] as const),
    ...(['made glob', 'narrow glob', 'wide glob', 'mixed glob', 'made folder'] as const),
  ),
  pick,
});

const STEP = {
  flag: fc.nat(2),
  variable: fc.nat(2),
  inactive: rarely,
  /** Its output is a named intermediate. */
  named: fc.boolean(),
  /** It `makes` a second file. */
  extra: rarely,
  depfile: fc.boolean(),
  /** Its output has two possible values, so it often stops a rebuild. */
  lossy: rarely,
  call: rarely,
  /** An argument names a script, which may be missing, or a generated file, or a log that the step writes. */
  word: fc.constantFrom(undefined, undefined, undefined, 'script', 'made', 'log' as const),
};

const CHAIN = {
  absent: fc.constantFrom(false, false, false, false, false, true),
  inputs: fc.array(input, { minLength: 1, maxLength: 3 }),
  /** One chain for each source, as with `files().map()`. */
  each: rarely,
  /** Its sources count by their content alone. */
  byContent: rarely,
  output: fc.constantFrom('file', 'file', 'nested', 'folder', 'marked folder', 'area', 'none' as const),
};

const chain = record({ ...CHAIN, steps: fc.array(record(STEP), { minLength: 1, maxLength: 3 }) });

const oneField = <Shape>(shape: { [Key in keyof Shape]: fc.Arbitrary<Shape[Key]> }) =>
  fc.oneof(
    ...Object.entries<fc.Arbitrary<unknown>>(shape).map(([name, values]) =>
      values.map((value) => ({ [name]: value }) as Partial<Shape>),
    ),
  );

const change = fc.oneof(
  {
    weight: 4,
    arbitrary: record({
      kind: ofKind('edit', 'edit unseen', 'touch', 'add', 'delete', 'rename', 'restore', 'postdate', 'relink'),
      pick,
      other: pick,
    }),
  },
  { weight: 1, arbitrary: record({ kind: ofKind('overwrite output', 'delete output', 'touch output'), pick }) },
  {
    weight: 1,
    arbitrary: record({ kind: ofKind('flip'), pick, other: pick, field: ofKind('inactive', 'named', 'extra') }),
  },
  { weight: 1, arbitrary: record({ kind: ofKind('set step'), pick, other: pick, to: oneField(STEP) }) },
  { weight: 2, arbitrary: record({ kind: ofKind('change'), pick, other: pick, field: ofKind('flag', 'variable') }) },
  { weight: 2, arbitrary: record({ kind: ofKind('set chain'), pick, to: oneField(CHAIN) }) },
  { weight: 1, arbitrary: record({ kind: ofKind('toggle chain', 'toggle chain', 'move root'), pick }) },
);

const round = record({
  changes: fc.array(change, { maxLength: 3 }),
  target: fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: pick }),
  jobs: fc.integer({ min: 1, max: 3 }),
  keepGoing: fc.boolean(),
  dryRunFirst: rarely,
  /** What happens in the build's step number `at`. */
  mishap: fc.oneof(
    { weight: 2, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: record({ kind: ofKind('fail', 'interrupt', 'edit'), at: fc.nat(3), pick }) },
  ),
});

export const history = record({
  chains: fc.array(chain, { minLength: 1, maxLength: 6, size: 'max' }),
  rounds: fc.array(round, { minLength: 1, maxLength: 6, size: 'max' }),
});

/** The same, with about half of the inputs turned into a `glob().map()`. */
export const historyWithMaps = history.map(({ chains, rounds }) => ({
  chains: chains.map((spec) => ({
    ...spec,
    inputs: spec.inputs.map((each) => ({
      ...each,
      map: ([undefined, 'flat', undefined, 'flat', 'nested'] as const)[each.pick % 5],
    })),
  })),
  rounds,
}));

export type History = Value<typeof history>;
export type ChainSpec = Value<typeof chain>;
export type StepSpec = ChainSpec['steps'][number];
export type Change = Value<typeof change>;
export type Round = Value<typeof round>;
