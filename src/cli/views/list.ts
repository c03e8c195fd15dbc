import stringWidth from 'string-width';
import type { Graph } from '../../graph/graph.ts';
import { isOfPackage, throughGroups } from '../../graph/groups.ts';
import type { Task } from '../../graph/model.ts';
import { chainName } from '../../graph/names.ts';
import { findTargets } from '../../graph/select.ts';
import { someNames } from '../../report/phrases.ts';
import { printable } from '../../report/printable.ts';

/** The limit keeps one long name from pushing every description off the screen. */
const MAX_COLUMN_WIDTH = 32;
/** More would not fit on a screen beside the other targets. */
const MAX_PACKAGE_CHAINS = 24;
const SHOWN_PACKAGES = 3;
/** Where packages of build rules keep the outputs that users need not see. */
const INTERMEDIATES = '.tsbuild/out/';

/** A target, as `--list --json` gives it. */
export interface Target {
  /** The chain's name, or else its output. */
  readonly name: string;
  readonly named: boolean;
  readonly description: string | undefined;
  /** Whether it is built when no target is given. */
  readonly default: boolean;
  readonly outputs: readonly string[];
  /** The name of the package that it belongs to. */
  readonly package: string | undefined;
}

/** The chains that have a name, then those that have only an output. With `goals`, those that these stand for. */
export function listTargets(graph: Graph, goals?: readonly Task[]): Target[] {
  const only = goals && new Set(throughGroups(graph, goals, isOfPackage).map((task) => task.chain));
  const chains = [...graph.resolved].filter(([chain]) => only?.has(chain) ?? true);
  const defaults = new Set(findTargets(graph, [], graph.root).map((task) => task.chain));
  const targets = chains.map(([chain, { tasks }]) => ({
    name: chainName(graph, chain),
    named: chain.name !== undefined,
    description: chain.options.description,
    default: defaults.has(chain),
    outputs: tasks.flatMap((task) => task.outputs.map((output) => output.name)),
    package: chain.options.package?.name,
  }));
  const isShown = ({ outputs: [first] }: Target): boolean => first !== undefined && !first.startsWith(INTERMEDIATES);
  return [...targets.filter(({ named }) => named), ...targets.filter((each) => !each.named && isShown(each))];
}

/** Where packages have many chains, replaces those named `<package>#<script>` by one `*#<script>` for each script. */
export function foldPackages(targets: readonly Target[]): readonly Target[] {
  const isFolded = (target: Target): boolean =>
    target.package !== undefined && target.name.startsWith(`${target.package}#`);
  const folded = targets.filter(isFolded);
  if (folded.length <= MAX_PACKAGE_CHAINS) return targets;
  const packages = new Map<string, string[]>();
  for (const { name, package: owner = '' } of folded) {
    const pattern = `*${name.slice(owner.length)}`;
    if (!packages.get(pattern)?.push(owner)) packages.set(pattern, [owner]);
  }
  const patterns = [...packages].map(([name, owners]) => {
    const description = `in ${someNames(owners, SHOWN_PACKAGES)}`;
    return { name, named: true, description, default: false, outputs: [], package: undefined };
  });
  const others = targets.filter((target) => !isFolded(target));
  return [...others.filter(({ named }) => named), ...patterns, ...others.filter(({ named }) => !named)];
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
