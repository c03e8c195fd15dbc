import type { AsyncLocalStorage } from 'node:async_hooks';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { ScriptError } from '../base/errors.ts';
import { errorCode, explainDiskError } from '../base/system-errors.ts';
import { createStateFolder, removeFile, STATE_FOLDER, tryLstat } from '../fs/operations.ts';
import { isAlive, isAncestor, type Owner, parseOwner } from './owner.ts';

export const liveFolder = (root: string): string => `${root}/${STATE_FOLDER}/live`;

let insideSteps: AsyncLocalStorage<readonly string[]> | undefined;

/** Runs a function step so that a build which it starts on the same root can be told from one that merely overlaps. */
export function asStepOf<Result>(owner: string, fn: () => Result): Result {
  insideSteps ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
  return insideSteps.run([...(insideSteps.getStore() ?? []), owner], fn);
}

/**
 * One build at a time in a root. A contender creates a file with its own name, and holds the lock if it
 * then sees no other living owner's. A dead owner's file can be removed by anyone with no race, and at
 * once: lock libraries go by age alone, and would stall the build that follows a `kill -9`.
 */
export class Lock {
  private readonly folder: string;
  readonly path: string;

  constructor(
    private readonly root: string,
    private readonly name: string,
  ) {
    this.folder = liveFolder(root);
    this.path = `${this.folder}/${name}.lock`;
  }

  /** Returns the folders that dead builds have left, which the holder must clear up. */
  async acquire(signal: AbortSignal, onWait: (text: string) => void): Promise<string[]> {
    let told: string | undefined;
    for (let attempts = 0; ; attempts++) {
      signal.throwIfAborted();
      const { holder, abandoned } = this.attempt();
      if (!holder) return abandoned;
      removeFile(this.path);
      if (isAncestor(holder) || insideSteps?.getStore()?.includes(holder.name)) {
        throw new ScriptError(`a step of the build in ${this.root} started tsbuild on the same root`, {
          hints: ['it would wait for itself forever; depend on the other chain with .from() or .after()'],
        });
      }
      // Two that start at the same moment both step back, and neither is worth a message.
      if (attempts > 0 && told !== holder.name) {
        onWait(`waiting for another tsbuild in this root (pid ${holder.pid}${holder.local ? '' : ' on another host'})`);
        told = holder.name;
      }
      await new Promise((resolve) => setTimeout(resolve, 10 + Math.random() * 40));
    }
  }

  /** For the holder: puts its file back if that was removed. False if another build has taken the lock meanwhile. */
  keep(): boolean {
    if (tryLstat(this.path) || !this.attempt().holder) return true;
    this.release();
    return false;
  }

  release(): void {
    removeFile(this.path);
  }

  /** Creates this contender's file, and returns the names of all. */
  private announce(attemptsLeft = 3): string[] {
    try {
      createStateFolder(this.root);
      mkdirSync(this.folder, { recursive: true });
      writeFileSync(this.path, '');
      return readdirSync(this.folder);
    } catch (error) {
      // The folder is being removed at this very moment.
      if (errorCode(error) === 'ENOENT' && attemptsLeft > 1) return this.announce(attemptsLeft - 1);
      throw explainDiskError(error);
    }
  }

  private attempt(): { holder: Owner | undefined; abandoned: string[] } {
    let holder: Owner | undefined;
    const abandoned: string[] = [];
    const fileNames = new Set(this.announce());
    for (const fileName of fileNames) {
      const owner = fileName.startsWith(this.name) ? undefined : parseOwner(fileName, this.root);
      const isLock = fileName !== owner?.name;
      // Each owner is judged once, by its lock if it has one: it may die between two looks.
      if (!owner || (!isLock && fileNames.has(`${fileName}.lock`))) continue;
      const path = `${this.folder}/${fileName}`;
      if (isAlive(owner, path)) {
        if (isLock) holder = owner;
        continue;
      }
      if (isLock) removeFile(path);
      if (fileNames.has(owner.name)) abandoned.push(`${this.folder}/${owner.name}`);
    }
    return { holder, abandoned };
  }
}
