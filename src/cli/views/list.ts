import stringWidth from 'string-width';
import type { Graph } from '../../graph/graph.ts';
import { chainName } from '../../graph/names.ts';
import { findTargets } from '../../graph/select.ts';
import { printable } from '../../report/printable.ts';

/** The limit keeps one long name from pushing every description off the screen. */
const MAX_COLUMN_WIDTH = 32;

/** A target, as `--list --json` gives it. */
export interface Target {
  /** The chain's name, or else its output. */
  readonly name: string;
  readonly named: boolean;
  readonly description: string | undefined;
  /** Whether it is built when no target is given. */
  readonly default: boolean;
  readonly outputs: readonly string[];
}

/** The chains that have a name, then those that have only an output. */
export function listTargets(graph: Graph): Target[] {
  const defaults = new Set(findTargets(graph, [], graph.root).map((task) => task.chain));
  const targets = [...graph.resolved].map(([chain, { tasks }]) => ({
    name: chainName(graph, chain),
    named: chain.name !== undefined,
    description: chain.options.description,
    default: defaults.has(chain),
    outputs: tasks.flatMap((task) => task.outputs.map((output) => output.name)),
  }));
  return [...targets.filter(({ named }) => named), ...targets.filter(({ named, outputs }) => !named && outputs[0])];
}

/** A line for each target: its name, its description, and whether it is a default. */
export function targetLines(targets: readonly Target[]): string {
  const marksDefaults = targets.some((target) => !target.default);
  const rows = targets.map(({ name, named, description = '', default: isDefault }) => {
    const note = `${printable(description)}${marksDefaults && named && isDefault ? ' (default)' : ''}`.trim();
    return { name: printable(name), note, width: note === '' ? 0 : stringWidth(printable(name)) };
  });
  const column = rows.reduce((most, { width }) => (width > MAX_COLUMN_WIDTH ? most : Math.max(most, width)), 0);
  const line = ({ name, note, width }: (typeof rows)[number]): string =>
    note === '' ? `${name}\n` : `${name}${' '.repeat(Math.max(0, column - width))}  ${note}\n`;
  return rows.map(line).join('');
}
