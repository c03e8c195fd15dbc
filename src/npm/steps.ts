import { posix } from 'node:path';
import { type Chain, type CurrentScript, chain as declare, type Files, type RunOptions } from '../index.ts';
import { Commands } from './command.ts';
import { fail } from './errors.ts';
import { asPatterns } from './outputs.ts';
import { type Member, type Packages, reach } from './packages.ts';
import { Pins } from './pins.ts';
import { Sources } from './sources.ts';
import type { Task, Tasks } from './tasks.ts';

/** The fields of the root's `package.json` that configure no tool, or that count through the lockfile. */
const NO_SETTING = /^(?:name|version|description|private|scripts|workspaces|overrides|resolutions|pnpm)$|ependencies$/;

/** Gives each task's chain its step: the command, and all that it reads and writes. */
export class Steps {
  private readonly commands: Commands;
  private readonly sources: Sources;
  private readonly pins: Pins;
  private readonly rootSettings: unknown;
  /** The tasks whose outputs a service may be reading. */
  private readonly served: Set<Task>;

  constructor(
    script: CurrentScript,
    private readonly packages: Packages,
    private readonly tasks: Tasks,
    install: Chain | undefined,
  ) {
    this.commands = new Commands(script.root, packages.manager);
    this.sources = new Sources(
      script,
      packages,
      (member) => tasks.of(member).flatMap(writtenBy),
      (member) => tasks.of(member).flatMap(({ outputs }) => outputs.sources),
    );
    this.pins = new Pins(script, packages, install);
    this.rootSettings = Object.entries(packages.root.manifest).filter(([name]) => !NO_SETTING.test(name));
    this.served = tasks.upstream(tasks.all().filter((task) => task.runs && task.options.serve));
  }

  add(task: Task): void {
    const { member, script } = task;
    const { dependsOn, inputs, outputs, serve, always, cache, needs = [], key, ...rest } = task.options;
    const chain = task.chain as Chain;
    if (member.dir === '.' && member.scripts.get(script)?.trim() === `tsbuild ${script}`)
      fail(`the script "${script}" would start itself`, 'give the command that does the work a script of its own');
    const command = this.commands.of(member, script);
    const nearest = [...this.tasks.nearest(task)];
    chain.after(nearest.flatMap((each) => each.chain ?? []));
    const step: RunOptions = { label: script, passArgs: true, ...rest, dir: member.dir, key: [key, this.rootSettings] };
    if (serve) {
      if (outputs?.length) fail(`script('${script}') is a service, and so has no outputs`);
      // A dev server follows its sources by itself, so only what it reads at its start restarts it.
      const read = inputs ? this.sources.chosen(member, inputs) : posix.join(member.dir, 'package.json');
      chain.after([task, ...nearest].flatMap((each) => each.chains));
      chain.from(read, this.pins.of(member)).serve(command, { ...step, needs: [needs, notText(inputs)] });
      return;
    }
    // A step hands its inputs on to those that name its chain. What it only needs stays with it.
    chain.run(command, {
      // Outputs stay in place while the script runs again, so a dev server never misses a module.
      ...(this.served.has(task) && !task.outputs.isEmpty && { keepOutput: 'watch' }),
      ...step,
      needs: [needs, notText(inputs), this.inputsOf(task)],
      makes: task.outputs.at('.'),
    });
  }

  /** A group, so that its paths start at the root and not at the step's package. */
  private inputsOf(task: Task): Files {
    const { sources, pins, packages } = this;
    const { member, options } = task;
    const upstream = [...this.tasks.upstream([task])];
    const roots = [member, packages.root, ...upstream.map((each) => each.member)];
    const others = [...reach<Member>(roots, (each) => each.dependencies)].filter(
      (each) => each !== member && each !== packages.root,
    );
    return declare().from([
      options.inputs ? sources.chosen(member, options.inputs) : [sources.of(member), sources.shared],
      sources.linkedBy(packages.root),
      pins.of(member),
      others.map((each) => [sources.of(each), pins.of(each)]),
      upstream.map((each) => each.outputs.at(each.member.dir)),
      [task, ...upstream].flatMap((each) => each.chains.filter((one) => !this.tasks.byGroup.has(one))),
    ]);
  }
}

/** Patterns for a task's outputs and its tool's state. */
function writtenBy({ outputs, options, runs }: Task): string[] {
  const named = runs ? [options.state, options.copyStdout, options.copyStderr].flat() : [];
  return [...outputs.covered, ...named.filter((each) => typeof each === 'string').flatMap(asPatterns)];
}

const notText = (inputs: readonly Files[] = []): Files =>
  (inputs as unknown[]).flat(Infinity).filter((each) => typeof each !== 'string') as Files;
