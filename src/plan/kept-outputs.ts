import type { Task } from '../graph/model.ts';

/** The last line of a recorded command whose run found its old outputs in place. Only `--watch` accepts such a run. */
export const KEPT = 'kept true\n';

export const withoutKept = (command: string): string =>
  command.endsWith(KEPT) ? command.slice(0, -KEPT.length) : command;

/** Whether the task keeps its outputs under `--watch`, though it has no state that would make that safe. */
export const keepsUnderWatch = ({ steps }: Task): boolean =>
  steps.some((step) => step.spec.options.keepOutput === 'watch') && !steps.some((step) => step.state);
