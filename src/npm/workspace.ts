import { type Chain, chain, currentScript, executable, optional } from '../index.ts';
import { fail, suggest } from './errors.ts';
import { checkOptions, type ScriptOptions } from './options.ts';
import { type Member, Packages } from './packages.ts';
import { Steps } from './steps.ts';
import { Task, Tasks } from './tasks.ts';

/** The packages of a workspace, made by `workspace`. */
export interface Workspace {
  /** Declares a chain `<package>#<name>` for each package that has the script, and returns the group of them all. */
  script(name: string, options?: ScriptOptions): Chain;
  /** The chain `install`, which installs when the lockfile or a `package.json` changes. Every script waits for it. */
  install(): Chain;
}

/** The scripts that only check, so that a pass can be taken from the cache. Others with no outputs may deploy. */
const CHECKS = /^(?:test|lint|check|type-?check|check-types)$/;

const describe = ({ name, dir, dependencies }: Member) => ({
  name,
  dir,
  dependencies: dependencies.map((each) => each.name),
});

/** Reads the npm, pnpm or Yarn workspace in the root, or the single package there. */
export function workspace(...none: never[]): Workspace {
  if (none.length > 0) fail('workspace() takes no arguments', 'it reads the package.json beside the build script');
  const script = currentScript();
  const packages = new Packages(script);
  const { manager, members } = packages;
  const tasks = new Tasks(packages);
  let install: Chain | undefined;
  let steps: Steps | undefined;

  // A package with none of the scripts is declared too, so that `--filter` reaches through it.
  script.atEnd(() => {
    for (const member of members) if (!tasks.of(member).some((task) => task.runs)) chain({ package: describe(member) });
  });

  function declare(own: readonly Task[], group: Chain, isDefault: boolean | undefined): void {
    for (const task of own) {
      const { member, options } = task;
      const onlyChecks = options.outputs ? options.outputs.length === 0 : CHECKS.test(task.script);
      task.chain = chain(`${member.name}#${task.script}`, {
        package: describe(member),
        freshness: 'content',
        always: options.always,
        precious: options.precious,
        cache: options.cache ?? (onlyChecks && CHECKS.test(task.script.split(':')[0] ?? '') ? true : undefined),
        default: isDefault === false ? false : undefined,
      });
      group.from(task.chain, task.outputs.at(member.dir));
    }
    // A script may depend on one that is declared after it, so steps are added once all chains are there.
    script.atEnd(() => {
      steps ??= new Steps(script, packages, tasks, install);
      for (const task of own) steps.add(task);
    });
  }

  return {
    script(name, options = {}) {
      if (typeof name !== 'string') fail("script() takes the name of a script, such as 'build'");
      const owner = `script('${name}')`;
      checkOptions(owner, options);
      if (tasks.byScript.has(name)) fail(`${owner} is declared twice`, 'put what differs in its packages option');
      if (!members.some(({ scripts }) => scripts.has(name))) {
        const known = members.flatMap(({ scripts }) => [...scripts.keys()]);
        const inRoot = packages.root.scripts.has(name) ? ["the root's own scripts are not run: give it a chain()"] : [];
        fail(`no package has a script "${name}"`, ...inRoot, suggest(name, known, 'scripts'));
      }
      const { packages: given = {}, default: isDefault, description, ...general } = options;
      const special = new Map(
        Object.entries(given).map(([word, each]) => [packages.find(word, `packages of ${owner}`), each]),
      );
      const all = members.map((member) => {
        const own = special.get(member);
        return new Task(
          member,
          name,
          own ? { ...general, ...own, env: { ...general.env, ...own.env } } : general,
          script,
        );
      });
      const running = all.filter((task) => task.runs);
      const group = chain(name, { default: isDefault, description });
      tasks.byScript.set(name, new Map(all.map((task) => [task.member, task])));
      tasks.byGroup.set(group, running);
      script.atEnd(() => declare(running, group, isDefault));
      return group;
    },

    install() {
      const manifests = [...new Set([packages.root, ...members])].map(({ dir }) => `${dir}/package.json`);
      const settings = [...manager.lockfiles, '.npmrc', 'pnpm-workspace.yaml', '.yarnrc', '.yarnrc.yml'];
      const note = manager.installed ?? (manager.isPlugAndPlay ? '.pnp.cjs' : undefined);
      install ??= chain('install', { description: 'Install the dependencies', default: false, cache: false }).run(
        executable(manager.program, { args: ['install'], input: 'none', output: 'none' }),
        {
          needs: [manifests, settings.map(optional)],
          makes: note && optional(note),
          keepOutput: true,
          freshness: 'content',
        },
      );
      return install;
    },
  };
}
