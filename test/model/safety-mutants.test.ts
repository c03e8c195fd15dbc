import { AssertionError } from 'node:assert';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Mutation } from './engine.ts';
import { checkHistory } from './safety/check.ts';
import { buildCommand } from './safety/command.ts';
import { type History, histories, type ToolName } from './safety/history.ts';

interface Mutant {
  readonly fault: string;
  readonly mutation: Mutation;
  /** The histories have only this tool, so that the fault shows soon. */
  readonly tool: ToolName;
  readonly watchOneIn?: number;
  /** Picks the histories that are worth playing. */
  readonly suits?: (history: History) => boolean;
  readonly complaint: RegExp;
}

const MUTANTS: Mutant[] = [
  {
    fault: 'ends a formatter that has emptied a source',
    mutation: ['watch/watched-build', 'void this.build.engine.running.letFinish([job]);', 'job.cancel();'],
    tool: 'format',
    watchOneIn: 2,
    complaint: /^the user's <save \d+> to src\/\S+ is lost/,
  },
  {
    fault: "takes a user's file that is saved during a step for an output",
    mutation: ['outputs/ownership', 'return !this.before.has(file) ||', 'return this.hasChanged(file) ||'],
    tool: 'generate',
    suits: ({ rounds }) => rounds[0]?.mishap?.saves.some(({ kind }) => kind === 'save beside') === true,
    complaint: /^\S+hand\.js was in no record, and is gone/,
  },
  {
    fault: "removes tsc's outputs and leaves its build info",
    mutation: ['plan/tool-state', 'planner.buildInfos.find(task)', '{ known: [], stray: [] }'],
    tool: 'tsc',
    complaint: /^\S+\.js is missing, and a clean build's is/,
  },
  {
    fault: 'leaves an output folder standing',
    mutation: ['outputs/transaction', '    this.removeOldFolders();', ''],
    tool: 'copy',
    complaint: /^\S+ stands as its step starts, with no file/,
  },
  {
    fault: 'does not put the last good output back',
    mutation: ['outputs/transaction', 'earlier.putBack(isReachable)', 'isReachable'],
    tool: 'bundle',
    complaint: /^the result \S+ was taken from/,
  },
  {
    fault: "lets the trash's limit drop a result whose source is gone",
    mutation: ['outputs/trash', 'files: moved, sources }', 'files: moved, sources: [] }'],
    tool: 'each',
    complaint: /^the result \S+ at \S+ is lost/,
  },
  {
    fault: 'takes away what was made from a consumed input',
    mutation: ['outputs/recorded', 'if (record.has(Flag.consumed))', 'if (false)'],
    tool: 'consume',
    complaint: /^the result \S+ was taken from/,
  },
  {
    fault: 'takes sources that are out of reach for deleted',
    mutation: ['outputs/recorded', 'return file.symlink && file.size === MISSING;', 'return false;'],
    tool: 'far',
    complaint: /^the result \S+ (was taken from|at \S+ is lost)/,
  },
];

test.each(MUTANTS.map((each) => [each.fault, each] as const))(
  'the property catches a tsbuild that %s',
  { timeout: 600_000 },
  async (_, mutant) => {
    const command = buildCommand([mutant.mutation]);
    const complaints: string[] = [];
    const suitable = histories([mutant.tool], mutant.watchOneIn).filter(mutant.suits ?? (() => true));
    // One fault breaks several promises, so this goes on to the one that is typical of it.
    for (const history of fc.sample(suitable, { seed: 1, numRuns: 200 })) {
      const error = await checkHistory(command, history).catch((thrown) => thrown);
      if (!error) continue;
      expect(error).toBeInstanceOf(AssertionError);
      complaints.push(error.message);
      if (mutant.complaint.test(error.message)) break;
    }
    expect(complaints).toContainEqual(expect.stringMatching(mutant.complaint));
  },
);
