import { posix } from 'node:path';
import { isTexts, type Json, recordOf } from '../../../npm/formats.ts';
import type { Member } from '../../../npm/packages.ts';
import type { Tree } from './tree.ts';

const CARRIED = ['dependsOn', 'outputs', 'inputs', 'env', 'cache', 'persistent', 'interactive', 'dotEnv'];
const CARRIED_AT_TOP = ['tasks', 'pipeline', 'globalEnv', 'globalDependencies', 'globalDotEnv'];
/** What changes no result, or what tsbuild does anyway. */
const NEEDLESS = /^(?:\$schema|extends|description|ui|daemon|envMode|output(?:Logs|Mode)|(?:globalP|p)assThroughEnv)$/;

export const listOf = (value: unknown): string[] => (isTexts(value) ? value : []);
const tasksOf = (config: Json | undefined): Json => recordOf(config?.tasks ?? config?.pipeline);

/** The tasks of the root's `turbo.json` and of the packages' own. */
export class Turbo {
  /** The names of the tasks, without their packages. */
  readonly names = new Set<string>();
  /** The settings that have no counterpart. */
  readonly dropped = new Set<string>();
  private readonly own = new Map<Member, Json>();

  static find(tree: Tree, members: readonly Member[]): Turbo | undefined {
    const read = (dir: string): Json | undefined =>
      tree.json(posix.join(dir, 'turbo.json')) ?? tree.json(posix.join(dir, 'turbo.jsonc'));
    const config = read('.');
    return config && new Turbo(config, members, read);
  }

  private constructor(
    readonly config: Json,
    members: readonly Member[],
    read: (dir: string) => Json | undefined,
  ) {
    const note = (settings: Json, known: readonly string[], prefix: string): void => {
      for (const key of Object.keys(settings))
        if (!known.includes(key) && !NEEDLESS.test(key)) this.dropped.add(prefix + key);
    };
    note(config, CARRIED_AT_TOP, '');
    for (const member of members) if (member.dir !== '.') this.own.set(member, tasksOf(read(member.dir)));
    for (const [key, task] of [tasksOf(config), ...this.own.values()].flatMap((each) => Object.entries(each))) {
      const [, owner, name = ''] = /^(?:([^#]+)#)?(.*)$/s.exec(key) ?? [];
      if (owner && !members.some((each) => each.name === owner)) this.dropped.add(key);
      else this.names.add(name);
      note(recordOf(task), CARRIED, `${key}.`);
    }
  }

  /** The task for any package that has none of its own. */
  general(name: string): Json | undefined {
    const tasks = tasksOf(this.config);
    return Object.hasOwn(tasks, name) ? recordOf(tasks[name]) : undefined;
  }

  /** `web#build` replaces the general task, and a package's own file replaces single settings. */
  task(name: string, member: Member): Json | undefined {
    const base = this.general(`${member.name}#${name}`) ?? this.general(name);
    const own = this.own.get(member) ?? {};
    if (!Object.hasOwn(own, name)) return base;
    const extended = Object.entries(recordOf(own[name])).map(([key, value]) => [
      key,
      isTexts(value) ? value.flatMap((each) => (each === '$TURBO_EXTENDS$' ? listOf(base?.[key]) : each)) : value,
    ]);
    return { ...base, ...Object.fromEntries(extended) };
  }
}
