import { type Task, TempFile } from '../graph/model.ts';
import type { Job } from '../run/job.ts';
import type { TaskResult } from '../schedule/runner.ts';

/** Reruns are limited, since the step itself may be what removes the folder. */
const MOST_RERUNS = 2;

/** Decides which runs do not count because `.tsbuild` was removed in mid-build, as by `git clean -fdx`. */
export class StateLoss {
  private readonly lossesAtStart = new WeakMap<Job, number>();
  /** For each task that was run again: how many losses there had been each time. */
  private readonly reruns = new Map<string, number[]>();

  noteStart(job: Job): void {
    const losses = job.journal.countLosses();
    if (losses === 0) this.reruns.clear();
    this.lossesAtStart.set(job, losses);
  }

  /**
   * A failure after a loss gets another try, since generated inputs may have gone too. So does a success whose
   * temporary files were removed under it: its depfile may be among them.
   */
  mustRepeat(job: Job, { status }: TaskResult): boolean {
    const losses = job.journal.countLosses();
    if (losses === 0) return false;
    const reruns = this.reruns.get(job.task.id) ?? [];
    if (reruns.includes(losses) || reruns.length >= MOST_RERUNS) return false;
    const lostTemps = status === 'ran' && this.lossesAtStart.get(job) !== losses && hasTemps(job.task);
    if (status !== 'failed' && !lostTemps) return false;
    this.reruns.set(job.task.id, [...reruns, losses]);
    return true;
  }
}

const hasTemps = ({ steps }: Task): boolean =>
  steps.some((step) => [...step.inputs, ...step.depfiles].some((source) => source instanceof TempFile));
