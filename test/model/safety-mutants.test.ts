import { AssertionError } from 'node:assert';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadEngine, type Mutation } from './engine.ts';
import { checkHistory } from './safety/check.ts';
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
    mutation: ['watched-build', 'void this.build.engine.running.letFinish([job]);', 'job.cancel();'],
    tool: 'format',
    watchOneIn: 2,
    complaint: /^the user's <save \d+> to src\/\S+ is lost/,
  },
  {
    fault: "takes a user's file that is saved during a step for an output",
    mutation: [
      'ownership',
      '!this.before.has(file) || this.kept.has(file);',
      'this.hasChanged(file) || this.kept.has(file);',
    ],
    tool: 'generate',
    suits: ({ rounds }) => rounds[0]?.mishap?.saves.some(({ kind }) => kind === 'save beside') === true,
    complaint: /^\S+hand\.js was in no record, and is gone/,
  },
  {
    fault: "removes tsc's outputs and leaves its build info",
    mutation: ['tool-state', 'planner.buildInfos.find(task)', '{ known: [], stray: [] }'],
    tool: 'tsc',
    complaint: /^\S+\.js is missing, and a clean build's is/,
  },
  {
    fault: 'leaves an output folder standing after an edit in it',
    mutation: [
      'old-outputs',
      'if (!removeEmptyFolder(folder.path))',
      'if (this.backups.size > 0 || !removeEmptyFolder(folder.path))',
    ],
    tool: 'copy',
    complaint: /^\S+ stands as its step starts, with no file/,
  },
];

test.each(MUTANTS.map((each) => [each.fault, each] as const))(
  'the property catches a tsbuild that %s',
  { timeout: 600_000 },
  async (_, mutant) => {
    const engine = await loadEngine([mutant.mutation]);
    const complaints: string[] = [];
    const suitable = histories([mutant.tool], mutant.watchOneIn).filter(mutant.suits ?? (() => true));
    // One fault breaks several promises, so this goes on to the one that is typical of it.
    for (const history of fc.sample(suitable, { seed: 1, numRuns: 200 })) {
      const error = await checkHistory(engine, history).catch((thrown) => thrown);
      if (!error) continue;
      expect(error).toBeInstanceOf(AssertionError);
      complaints.push(error.message);
      if (mutant.complaint.test(error.message)) break;
    }
    expect(complaints).toContainEqual(expect.stringMatching(mutant.complaint));
  },
);
