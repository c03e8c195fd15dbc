import { posix } from 'node:path';
import type { Json } from '../../../npm/formats.ts';
import { isNegation } from '../../../npm/outputs.ts';
import type { Member } from '../../../npm/packages.ts';
import { Code, literal } from './literal.ts';
import { baseOf, coversTracked, inferOutputs, isWithin, outermost, variablesOf } from './outputs.ts';
import type { Tree } from './tree.ts';
import { listOf, Turbo } from './turbo.ts';

const CHECKS = ['typecheck', 'type-check', 'check-types', 'check', 'lint'];
const SERVES = /^(?:dev|start|serve|preview)$|(?:^|:)watch$/;
const WATCHES = /\b(?:tsc|tsup|tsdown|rollup|esbuild|swc|babel|build)\b.* (?:--watch|-w)\b/;
const FROM_ROOT = '$TURBO_ROOT$/';

/** How a package sets back an option that the others have. For the rest it is an empty list. */
const UNSET: Options = { inputs: new Code('undefined'), serve: false, always: false, terminal: false, active: true };

type Options = Record<string, unknown>;

const some = <Item>(items: readonly Item[]): Item[] | undefined => (items.length > 0 ? [...new Set(items)] : undefined);
const isEnvFile = (pattern: string): boolean => /^(?:\*\*\/)?\.env[^/]*$/.test(pattern);
const overlap = (a: string, b: string): boolean => isWithin(baseOf(a), baseOf(b)) || isWithin(baseOf(b), baseOf(a));

/** Whether the package has the script. Not counted are the test that `npm init` writes, and a script that starts a build tool. */
export const hasScript = ({ scripts }: Member, name: string): boolean =>
  !/^$|no test specified|(?:^|[\s;&|])(?:tsbuild|turbo)(?:\s|$)/.test(scripts.get(name) ?? '');

/** Works out the `script()` calls for a workspace, from its `turbo.json` or else from the usual names. */
export class Scripts {
  readonly names: readonly string[];
  /** The script that builds, if any package has one. */
  readonly build: string | undefined;
  readonly notes: string[] = [];
  /** The outputs of all scripts so far, from the root. */
  readonly outputs: string[] = [];
  /** Patterns from the root for files that every script needs. */
  readonly shared: readonly string[];
  private readonly turbo: Turbo | undefined;

  constructor(
    private readonly tree: Tree,
    private readonly members: readonly Member[],
  ) {
    const exists = (name: string): boolean => members.some((member) => hasScript(member, name));
    const turbo = Turbo.find(tree, members);
    this.turbo = turbo;
    this.build = ['build', 'compile'].find(exists);
    const wanted = turbo ? [...turbo.names] : [...CHECKS, 'test', 'dev'];
    this.names = [...new Set([this.build ?? [], wanted].flat())].filter(exists);
    const inputs = this.names.flatMap((name) => members.flatMap((each) => listOf(turbo?.task(name, each)?.inputs)));
    this.shared = [
      ...listOf(turbo?.config.globalDependencies).filter((each) => !each.startsWith('$') && !isEnvFile(each)),
      ...new Set(inputs.filter((each) => each.startsWith(FROM_ROOT)).map((each) => each.slice(FROM_ROOT.length))),
    ];
    for (const name of turbo?.names ?? []) if (!exists(name)) turbo?.dropped.add(`${name} (no package has it)`);
    if (turbo?.dropped.size) this.notes.push(`not carried over from turbo.json: ${[...turbo.dropped].join(', ')}`);
  }

  /** The options of one call: what most packages have, and under `packages` what differs. `first` must run before all. */
  optionsOf(name: string, first: Code | undefined): Options {
    const members = this.members.filter(({ scripts }) => scripts.get(name));
    const all = members.map((member) => this.optionsIn(member, name, first));
    const general: Options = {};
    for (const key of Object.keys(all[0] ?? {})) {
      const count = (value: unknown): number => all.filter((each) => literal(each[key]) === literal(value)).length;
      [general[key]] =
        all
          .map((each) => [each[key]])
          .toSorted(([a], [b]) => count(b) - count(a) || Number(a === false) - Number(b === false))[0] ?? [];
    }
    const packages = members.flatMap((member, index) => {
      const differing = Object.entries(all[index] ?? {})
        .filter(([key, value]) => literal(value) !== literal(general[key]))
        .map(([key, value]) => [key, value ?? UNSET[key] ?? []]);
      return differing.length > 0 ? [[member.name, Object.fromEntries(differing)]] : [];
    });
    return { ...general, packages: some(packages) && Object.fromEntries(packages) };
  }

  private optionsIn(member: Member, name: string, first: Code | undefined): Options {
    const given = this.turbo?.task(name, member);
    const task = given ?? this.usual(name);
    const serve = task.persistent === true || (task.persistent === undefined && SERVES.test(name));
    // A build that did not wait for its dependencies could read their old outputs, whatever turbo.json says.
    const ordered = name === this.build && this.members.length > 1 ? [`^${name}`] : [];
    const dependsOn = [...this.dependencies(task), ...ordered];
    const isRival = serve && dependsOn.includes(`^${this.build}`) && this.rebuildsLibrary(member, name);
    if (isRival) this.notes.push(`${member.name}#${name} is not run: --watch rebuilds that package by itself`);
    const active = hasScript(member, name) && !isRival && (given !== undefined || !this.turbo?.names.has(name));
    const { globalEnv, globalDependencies } = this.turbo?.config ?? {};
    // Turborepo 1 wrote a variable as `$NAME` among the dependencies.
    const marked = [task.dependsOn, globalDependencies].flatMap(listOf).filter((each) => /^\$\w+$/.test(each));
    const variables = [globalEnv, task.env, variablesOf(member, name), marked.map((each) => each.slice(1))];
    const inputs = listOf(task.inputs).filter((each) => !each.includes(FROM_ROOT));
    const isAdded = inputs.includes('$TURBO_DEFAULT$');
    const added = [...(isAdded ? inputs : []), ...listOf(task.dotEnv)].filter(
      (each) => !/^[$!]/.test(each) && !isEnvFile(each),
    );
    const needs = [some(this.shared) && 'shared', some(added) && `glob(${literal(added)}, { dot: true })`];
    return {
      dependsOn: some([...dependsOn, ...(first ? [first] : [])]),
      outputs: serve || !active ? undefined : this.outputsOf(member, name, task),
      inputs: serve ? undefined : some(isAdded ? inputs.filter(isNegation) : inputs),
      needs: serve ? undefined : some(needs.flatMap((each) => (each ? new Code(each) : []))),
      trackEnv: some(variables.flatMap(listOf).filter((each) => !isNegation(each))),
      serve: serve || undefined,
      always: (task.cache === false && !serve) || undefined,
      terminal: (task.interactive === true && !serve) || undefined,
      active: active && undefined,
    };
  }

  /** Whether the script is a library's own watcher, which would write the outputs of its build. */
  private rebuildsLibrary(member: Member, name: string): boolean {
    const isUsed = this.members.some(({ dependencies, scripts }) => dependencies.includes(member) && scripts.has(name));
    return isUsed && hasScript(member, this.build ?? '') && WATCHES.test(member.scripts.get(name) ?? '');
  }

  private usual(name: string): Json {
    const { build, members } = this;
    if (!build) return {};
    if (name === 'test') return { dependsOn: [build] };
    return members.length > 1 ? { dependsOn: [`^${build}`] } : {};
  }

  /** A task that no package has a script for is replaced by what it depends on. */
  private dependencies(task: Json, seen: readonly string[] = []): string[] {
    return listOf(task.dependsOn).flatMap((word) => {
      const [, above = '', owner, name = ''] = /^(\^)?(?:([^#]+)#)?(.*)$/s.exec(word) ?? [];
      const owners = this.members.filter((each) => owner === undefined || each.name === owner);
      if (this.names.includes(name) && owners.some(({ scripts }) => scripts.has(name))) return word;
      if (owner || seen.includes(name)) return [];
      const further = this.dependencies(this.turbo?.general(name) ?? {}, [...seen, name]);
      return further.map((each) => (/[#^]/.test(each) ? each : above + each));
    });
  }

  private outputsOf(member: Member, name: string, task: Json): string[] | undefined {
    const { dir } = member;
    const given = listOf(task.outputs).map((each) => each.replace(/^(!?)\.\//, '$1').replace(/\/\*\*(?:\/\*)?$/, '/'));
    const inferred = name === this.build ? inferOutputs(this.tree, member, name) : [];
    const isNew = (output: string): boolean => !given.some((each) => overlap(each, output));
    const refusal = (output: string): string | undefined => {
      if (isNegation(output)) return undefined;
      if (/^[.*/]*$|\$TURBO|^node_modules\b/.test(output)) return 'it is not a part of the package';
      if (coversTracked(this.tree, dir, output)) return 'git tracks files there';
      const path = posix.join(dir, output);
      const clashes = (each: string): boolean =>
        each === path || ([each, path].some((one) => one.endsWith('/')) && overlap(each, path));
      return this.outputs.some(clashes) ? 'another script writes there' : undefined;
    };
    const refused = given.filter(refusal);
    for (const each of refused) this.notes.push(`${each} is no output of ${member.name}#${name}: ${refusal(each)}`);
    const outputs = outermost([...given, ...inferred.filter(isNew)].filter((each) => !refusal(each)));
    const written = outputs.filter((each) => !isNegation(each));
    this.outputs.push(...written.map((each) => posix.join(dir, each)));
    if (name === this.build && written.length === 0)
      this.notes.push(
        `found no outputs for ${member.name}#${name}: name them, and it is cached and made again when they go`,
      );
    return written.length > 0 ? outputs : undefined;
  }
}
