import { expect, test } from 'vitest';
import { Task } from '../../../src/graph/model.ts';
import { Selection } from '../../../src/graph/selection.ts';
import { Scheduler } from '../../../src/schedule/scheduler.ts';
import { Slots } from '../../../src/schedule/slots.ts';

interface Spec {
  needs?: string[];
  takes?: number;
  upToDate?: boolean;
  fails?: boolean;
  cached?: boolean;
  pool?: { name: string; limit: number };
}

/** Schedules tasks that only take time, on a clock that jumps from one ending to the next. */
function simulation(specs: Record<string, Spec>, jobs: number, keepGoing = true) {
  const tasks = Object.entries(specs).map(([id, { pool }], index) =>
    Object.assign(new Task(index, undefined, [{ id: index, calls: [], inputs: [], pool }]), { id }),
  );
  const named = (id: string) => tasks.find((task) => task.id === id);
  const selection = Object.assign(new Selection(tasks, tasks), { tasks });
  for (const task of tasks) selection.setDeps(task, (specs[task.id].needs ?? []).map(named));
  const slots = new Slots(jobs);
  const timers = [];
  const starts: string[] = [];
  let now = 0;
  const runner = {
    plan: ({ id }) => (specs[id].upToDate ? { kind: 'done' } : { kind: 'run', reason: { kind: 'new', text: '' } }),
    lookUp: Object.values(specs).some((spec) => spec.cached)
      ? async ({ id }) => ({ hit: specs[id].cached })
      : undefined,
    async run({ id }, _reason, slot, found) {
      starts.push(`${id}@${now}`);
      await new Promise((resolve) => timers.push({ at: now + (specs[id].takes ?? 1), resolve }));
      slots.release(slot);
      if (specs[id].fails) return { status: 'failed', passed: 0, failure: { error: new Error(id) } };
      return { status: found?.hit ? 'restored' : 'ran' };
    },
    explain: (_task, error) => ({ error }),
    lastRun: ({ id }) => ({ duration: specs[id].takes ?? 1, failed: false }),
  };
  const hooks = { onIdle() {}, onFailure: () => keepGoing || scheduler.halt() };
  const scheduler = new Scheduler(selection, runner, slots, hooks, new AbortController().signal);
  async function runUntil(time = Infinity) {
    scheduler.advance();
    for (;;) {
      await new Promise(setImmediate);
      timers.sort((a, b) => a.at - b.at);
      if (timers.length === 0 || timers[0].at > time) return starts.join(' ');
      now = timers[0].at;
      timers.shift().resolve();
    }
  }
  return { scheduler, named, runUntil };
}

test('a task starts when its dependencies are done, and an up-to-date one takes no time', async () => {
  const specs = { a: { takes: 2 }, b: { takes: 5 }, c: { needs: ['a'], upToDate: true }, d: { needs: ['b', 'c'] } };
  const { scheduler, runUntil } = simulation(specs, 4);
  expect(await runUntil()).toBe('b@0 a@0 d@5');
  expect([scheduler.idle, scheduler.stats.totals()]).toMatchObject([true, { ran: 3, upToDate: 1, notRun: 0 }]);
});

test('the longest path goes first', async () => {
  const specs = { short: { takes: 3 }, head: {}, tail: { needs: ['head'], takes: 9 } };
  expect(await simulation(specs, 1).runUntil()).toBe('head@0 tail@1 short@10');
});

test('a full pool holds back only its own tasks', async () => {
  const pool = { name: 'link', limit: 1 };
  expect(await simulation({ a: { pool, takes: 2 }, b: { pool, takes: 2 }, c: {} }, 2).runUntil()).toBe('a@0 c@0 b@2');
});

test('a restore takes no job slot', async () => {
  const { scheduler, runUntil } = simulation({ a: { takes: 5 }, b: { cached: true } }, 1);
  expect([await runUntil(), scheduler.stats.totals().restored]).toEqual(['a@0 b@0', 1]);
});

test.each([
  [true, 'bad@0 other@3', 1],
  [false, 'bad@0', 2],
])('after a failure, with keep-going %s, the starts are %s', async (keepGoing, starts, notRun) => {
  const { scheduler, runUntil } = simulation(
    { bad: { fails: true, takes: 3 }, next: { needs: ['bad'] }, other: {} },
    1,
    keepGoing,
  );
  expect([await runUntil(), scheduler.stats.totals()]).toMatchObject([starts, { failed: 1, notRun }]);
});

test('a task that is invalidated while it runs is planned again before its dependants start', async () => {
  const { scheduler, named, runUntil } = simulation({ a: { takes: 2 }, b: { needs: ['a'] } }, 2);
  await runUntil(1);
  scheduler.invalidate(named('a'));
  expect(await runUntil()).toBe('a@0 a@2 b@4');
});
