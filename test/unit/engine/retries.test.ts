import { expect, test, vi } from 'vitest';
import { StepError } from '../../../src/base/errors.ts';
import { MemoryNeeds } from '../../../src/engine/memory-needs.ts';
import { Retries } from '../../../src/engine/retries.ts';
import { EventBus } from '../../../src/events/event-bus.ts';
import type { Job } from '../../../src/run/job.ts';
import { PeakMemory } from '../../../src/state/peak-memory.ts';

const LIMIT = 1000;
const system = vi.hoisted(() => ({ kills: 0 }));
vi.mock('../../../src/os/memory.ts', () => ({ memoryForCommands: () => LIMIT, outOfMemoryKills: () => system.kills }));

/** Starts jobs beside three that never end. */
function crowded() {
  const memory = new MemoryNeeds(new PeakMemory(undefined));
  const retries = new Retries(memory, new EventBus([], () => {}));
  const start = (id: string): Job => {
    const task = { id, chain: { options: {} }, steps: [{ spec: { options: {} } }] };
    const job = { task, passed: 0, meter: { peak: 0 } } as unknown as Job;
    retries.noteStart(job);
    return job;
  };
  for (const id of 'xyz') start(id);
  /** Ends a job with SIGKILL, and says whether it gets another try. */
  const kill = (job: Job, forMemory: boolean): boolean => {
    system.kills += Number(forMemory);
    const error = Object.assign(Object.create(StepError.prototype), { stages: [{ signal: 'SIGKILL', stderr: '' }] });
    return retries.triesAgain(job, { status: 'failed', passed: 0, failure: { error } }, true);
  };
  return { memory, start, kill };
}

test('a kill counts as one for memory only if the system made one while that job ran', () => {
  const { start, kill } = crowded();
  expect(kill(start('a'), true)).toBe(true);
  expect(kill(start('b'), false)).toBe(false);
  expect(kill(start('a'), false)).toBe(false);
  expect(kill(start('c'), true)).toBe(true);
});

test('each task that is killed is tried with more room, until it has had all there is', () => {
  const { memory, start, kill } = crowded();
  for (const id of 'ab') {
    const needs: number[] = [];
    for (let job = start(id); kill(job, true); job = start(id)) needs.push(memory.of(job.task));
    expect(needs).toEqual([LIMIT / 2, LIMIT]);
  }
});
