import { AssertionError } from 'node:assert';
import fc from 'fast-check';
import * as api from 'tsbuild';
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/tools.ts';
import { checkHistory, history } from './discover/check.ts';
import { loadEngine } from './engine.ts';
import { playInLanes } from './lanes.ts';
import { HISTORIES } from './settings.ts';

/** What a broken tracer ignores, in which file of src/, and the text that is replaced to that end. */
const MUTATIONS = [
  ['look-ups in vain', 'strace-log', "if (kind === 'read' || kind === 'look' ||", 'if (false &&'],
  ['listings', 'observations', 'seen.listed = true', 'seen.listed = false'],
];

describe.skipIf(lacks('strace'))('with discover and no declared input', { timeout: 0 }, () => {
  test('after any history, a build equals a clean one, and a second runs nothing', async () => {
    const tally = { ran: 0, spared: 0 };
    // Each step starts strace and a shell, so it plays fewer histories than the other models.
    const count = Math.ceil(HISTORIES / 4);
    await playInLanes(history, (each) => checkHistory(api, each, tally), count);
    expect(Math.min(tally.ran, tally.spared)).toBeGreaterThan(count);
  });

  test.each(MUTATIONS)('the property catches a tracer that ignores %s', async (_, file, from, to) => {
    const mutant = (await loadEngine([[file, from, to]])).api;
    const property = fc.asyncProperty(history, (each) => checkHistory(mutant, each));
    const { errorInstance } = await fc.check(property, { seed: 1, numRuns: 200, endOnFailure: true });
    expect(errorInstance).toBeInstanceOf(AssertionError);
    expect(String(errorInstance)).toContain('clean build');
  });
});
