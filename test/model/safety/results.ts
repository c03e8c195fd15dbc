import assert from 'node:assert/strict';
import { posix } from 'node:path';
import type { Disk } from './disk.ts';
import type { Tool } from './tools.ts';

export interface Result {
  readonly tool: Tool;
  readonly name: string;
  readonly text: string;
  readonly sources: readonly string[];
  /** It must be at its path. Any other may lie anywhere in `.tsbuild`. */
  anchored: boolean;
}

/**
 * The model's own account of what the steps have made. No result may be unrecoverable unless a later success replaced
 * it, the user cleaned or overwrote it, or a build can make it again in under a minute.
 */
export class Results {
  private readonly owed = new Set<Result>();

  constructor(private readonly disk: Disk) {}

  add(result: Result): void {
    this.owed.add(result);
  }

  /** A run of the tool has passed, having written these files. It has made a folder anew as a whole. */
  replace(tool: Tool, written: readonly string[]): void {
    for (const result of this.of(tool)) {
      const isWritten = written.includes(result.name);
      // No later run can stand in for one whose sources it did not have.
      if (tool.consumes || this.isOutOfReach(result)) result.anchored &&= !isWritten && !tool.hasFixedSources;
      else if (isWritten || tool.fillsFolder) this.owed.delete(result);
      else result.anchored &&= tool.keepsOld === true;
    }
  }

  /** The user, or a tool that works in place, is about to overwrite or delete what stands at this path. */
  release(name: string): void {
    for (const result of [...this.owed].filter((each) => each.name === name)) {
      if (this.isInPlace(result)) this.owed.delete(result);
      // One that is set aside may find its place taken.
      result.anchored = false;
    }
  }

  /** The tool's results need no longer be at their paths, unless a rule protects them. */
  loosen(tool: Tool): void {
    for (const result of this.of(tool)) result.anchored &&= this.isProtected(result);
  }

  /** The same for those whose chain has gone with its source. */
  loosenOrphans(): void {
    for (const result of this.owed)
      if (result.tool.kind === 'each' && !this.hasSources(result)) result.anchored &&= this.isProtected(result);
  }

  /** Nothing says any more what the files were made from, or that those in a folder are not the user's. */
  forget(): void {
    for (const result of this.owed) result.anchored &&= !result.tool.hasFixedSources && !result.tool.fillsFolder;
  }

  clean(): void {
    for (const result of this.owed) {
      if (this.isProtected(result)) continue;
      if (this.hasSources(result)) this.owed.delete(result);
      result.anchored = false;
    }
  }

  /** The user deletes `.tsbuild`. */
  releaseMoved(): void {
    for (const result of this.owed) if (!this.isInPlace(result)) this.owed.delete(result);
  }

  /** Gives up what is gone and is cheap to make again. Call it before a source goes. */
  review(): void {
    for (const result of this.lost())
      if (!result.anchored && !result.tool.slow && !this.isProtected(result) && this.hasSources(result))
        this.owed.delete(result);
  }

  /** For when no step is running. Returns how many results were found only in `.tsbuild`. */
  check(): number {
    this.review();
    for (const { name, text } of this.lost()) assert.fail(`the result ${text} at ${name} is lost`);
    const moved = [...this.owed].filter((result) => !this.isInPlace(result));
    for (const { name, text, anchored } of moved) assert(!anchored, `the result ${text} was taken from ${name}`);
    return moved.length;
  }

  private of(tool: Tool): Result[] {
    return [...this.owed].filter((result) => result.tool === tool);
  }

  private lost(): Result[] {
    const { disk } = this;
    const moved = [...this.owed].filter((result) => !this.isInPlace(result));
    const kept = moved.length > 0 ? disk.list('.tsbuild') : [];
    const holds = ({ name, text }: Result, path: string): boolean =>
      (path.endsWith(`/${posix.basename(name)}`) || !/^\.tsbuild\/(trash|rescued)/.test(path)) &&
      disk.tryRead(path)?.startsWith(text) === true;
    return moved.filter((result) => !kept.some((path) => holds(result, path)));
  }

  private isInPlace({ name, text }: Result): boolean {
    return this.disk.tryRead(name)?.startsWith(text) === true;
  }

  private hasSources({ sources }: Result): boolean {
    return sources.every((name) => this.disk.has(name));
  }

  private isOutOfReach(result: Result): boolean {
    return result.tool.kind === 'far' && !this.hasSources(result);
  }

  private isProtected(result: Result): boolean {
    const { tool, name } = result;
    return tool.precious || tool.consumes === true || name.startsWith('../') || this.isOutOfReach(result);
  }
}
