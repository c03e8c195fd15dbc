/** The variables that a depfile says the program read, as rustc's does. They are a line of the record's command. */
import { digestText } from '../fs/digest.ts';
import { withoutRoot } from '../fs/file-table.ts';
import type { Graph } from '../graph/graph.ts';
import { NONE, type Task } from '../graph/model.ts';
import type { TaskRecord } from '../state/record.ts';

const LINE = /^envRead (\{.*\})\n/m;

/** The names in the `# env-dep:NAME=value` comments of a depfile. */
export const variablesInDepfile = (text: string): string[] =>
  [...text.matchAll(/^# env-dep:([^=\r\n]+)/gm)].map(([, name]) => name as string);

/** The names that the depfiles of the recorded run gave. */
export function recordedVariables(record: TaskRecord | undefined): readonly string[] {
  const json = record && LINE.exec(record.command)?.[1];
  return json ? Object.keys(JSON.parse(json)) : NONE;
}

/** The line for these variables, with a digest of the values that the task's commands get now. */
export function describeVariables({ root }: Graph, task: Task, names: readonly string[]): string {
  if (names.length === 0) return '';
  const calls = task.steps.flatMap((step) => step.calls);
  const digest = (name: string): string =>
    digestText(withoutRoot(JSON.stringify([name, ...calls.map(({ env }) => env.values[name])]), root));
  return `envRead ${JSON.stringify(Object.fromEntries(names.toSorted().map((name) => [name, digest(name)])))}\n`;
}

export const withoutVariables = (command: string): string => command.replace(LINE, '');
