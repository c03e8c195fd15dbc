import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { median, type Sample, summarise } from './timing.ts';
import { SCRIPT } from './tools.ts';
import type { Tree } from './tree.ts';
import { ENV, SMOKE } from './workspace.ts';

// Read from the plain output, since `--json` would add a line for every step that is up to date.
const IDLE = 'watching for changes';

/** `tsbuild --watch` on a tree. */
class Watcher {
  private readonly child: ChildProcess;
  private readonly ended: Promise<never>;
  private tail = '';

  constructor(private readonly tree: Tree) {
    const [program = '', ...args] = tree.tool.command;
    this.child = spawn(program, [...args, '--watch'], {
      cwd: tree.root,
      env: ENV,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    this.child.stderr?.setEncoding('utf8').on('data', (text) => {
      if ((this.tail.slice(1 - IDLE.length) + text).includes(IDLE)) this.child.emit('idle');
      this.tail = (this.tail + text).slice(-2000);
    });
    this.ended = once(this.child, 'exit').then(([code]) => Promise.reject(new Error(`exit ${code}:\n${this.tail}`)));
    this.ended.catch(() => {});
  }

  async idle(): Promise<void> {
    await Promise.race([once(this.child, 'idle', { signal: AbortSignal.timeout(60_000) }), this.ended]);
  }

  /** Saves a source, and gives the time until `out/all` holds the change. */
  async rebuild(): Promise<Sample> {
    const save = this.tree.edit();
    const expected = this.tree.expected();
    let written: number | undefined;
    const observer = watch(join(this.tree.root, 'out'), (_, name) => {
      const now = performance.now();
      if (name === 'all' && written === undefined && this.tree.actual() === expected) written = now;
    });
    const start = performance.now();
    try {
      save();
      do await this.idle();
      while (this.tree.actual() !== expected);
      while (written === undefined) await pause(1);
    } finally {
      observer.close();
    }
    return { ms: written - start };
  }

  /** Linux only. */
  usage(): { mib: number; peak: number; files: number } {
    const status = readFileSync(`/proc/${this.child.pid}/status`, 'utf8');
    const mib = (field: string): number => Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
    return { mib: mib('VmRSS'), peak: mib('VmHWM'), files: readdirSync(`/proc/${this.child.pid}/fd`).length };
  }

  async stop(): Promise<void> {
    this.child.kill();
    await this.ended.catch(() => {});
  }
}

async function watching<T>(tree: Tree, use: (watcher: Watcher, ready: number) => T | Promise<T>): Promise<T> {
  tree.ensureBuilt();
  const start = performance.now();
  const watcher = new Watcher(tree);
  try {
    await watcher.idle();
    return await use(watcher, performance.now() - start);
  } finally {
    await watcher.stop();
  }
}

export async function timeUntilReady(tree: Tree) {
  const samples: Sample[] = [];
  while (samples.length < (SMOKE ? 1 : 7)) {
    samples.push(await watching(tree, (watcher, ms) => ({ ms, mib: watcher.usage().peak })));
  }
  return summarise(samples);
}

export function timeFromSave(tree: Tree) {
  return watching(tree, async (watcher) => {
    const samples: Sample[] = [];
    while (samples.length < (SMOKE ? 2 : 21)) {
      // A person saves into a watcher that has come to rest.
      await pause(250);
      samples.push({ ...(await watcher.rebuild()), mib: watcher.usage().peak });
    }
    return summarise(samples);
  });
}

/** Rows of memory and open files, over many rebuilds and then many reloads of the script. */
export function endure(tree: Tree): Promise<string[][]> {
  return watching(tree, async (watcher) => {
    const reload = async (index: number): Promise<void> => {
      writeFileSync(join(tree.root, 'tsbuild.config.ts'), `${SCRIPT}export const revision = ${index};\n`);
      await watcher.idle();
    };
    const rows: string[][] = [];
    for (const [what, count, act] of [
      ['rebuilds', SMOKE ? 8 : 1000, () => watcher.rebuild()],
      ['script reloads', SMOKE ? 4 : 200, reload],
    ] as const) {
      const usages = [];
      for (let index = 0; index < count; index++) {
        await act(index);
        usages.push(watcher.usage());
      }
      const quarters = [0, 1, 2, 3].map((n) => usages.slice((n * count) / 4, ((n + 1) * count) / 4));
      const cells = quarters.map((quarter) => {
        const [mib, files] = [median(quarter.map((it) => it.mib)), median(quarter.map((it) => it.files))];
        return `${Math.round(mib)} MiB, ${files} files`;
      });
      rows.push([`${count.toLocaleString('en')} ${what}`, ...cells]);
    }
    return rows;
  });
}
