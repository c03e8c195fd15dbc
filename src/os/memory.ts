import { readdirSync } from 'node:fs';
import { IS_LINUX } from './platform.ts';
import { readProc } from './processes.ts';

/** Whether `peakOfTree` can tell anything. */
export const TELLS_MEMORY = IS_LINUX;

/** How many bytes this process's commands may use together: what is free now, within a container's limit. */
export function memoryForCommands(): number {
  const os = process.getBuiltinModule('node:os');
  // Only Linux counts the file cache, which it gives up on demand, as free.
  const free = IS_LINUX ? os.freemem() : os.totalmem();
  const limit = Number(process.env.TSBUILD_TEST_MEMORY_LIMIT) || process.constrainedMemory() || Infinity;
  return Math.min(free, limit - process.memoryUsage.rss());
}

/** The sum of the peak resident sizes of a process and its living descendants, in bytes. */
export function peakOfTree(pid: number): number {
  const own = Number(/^VmHWM:\s*(\d+)/m.exec(readProc(`${pid}/status`) ?? '')?.[1] ?? 0) * 1024;
  return own === 0 ? 0 : childrenOf(pid).reduce((sum, child) => sum + peakOfTree(child), own);
}

function childrenOf(pid: number): number[] {
  try {
    const lists = readdirSync(`/proc/${pid}/task`).map((thread) => readProc(`${pid}/task/${thread}/children`));
    return (lists.join(' ').match(/\d+/g) ?? []).map(Number);
  } catch {
    return [];
  }
}

/** How many processes the system has killed for want of memory since it started. 0 where it does not tell. */
export const outOfMemoryKills = (): number => Number(/^oom_kill (\d+)/m.exec(readProc('vmstat') ?? '')?.[1] ?? 0);
