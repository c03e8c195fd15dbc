import * as fs from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { choose } from '../arbitraries.ts';
import type { Api, Engine, Tsbuild } from '../engine.ts';
import type { Round } from './history.ts';
import type { Chain, Mapping, Step } from './layout.ts';
import { PROGRAM, runTool, SCRIPT, type View, wordOf } from './tool.ts';
import type { World } from './world.ts';

/** One call of `build()`, or one watcher, on real files, with a machine that runs the model's tool in this process. */
export class Session {
  /** By step id: why it started, or would. */
  readonly started = new Map<string, string>();
  /** The steps that ran or were restored. */
  readonly passed = new Set<string>();
  readonly restored = new Set<string>();
  readonly failed = new Set<string>();
  /** What a step had written to its output when it failed or was interrupted. */
  readonly halves: string[] = [];
  error: unknown;
  /** Whether the round's mishap came to pass. */
  struck = false;
  private readonly controller = new AbortController();
  private calls = 0;
  private readonly steps = new Map<string, Step>();
  private readonly machine = { name: 'model', run: (command: Tsbuild.Command) => this.command(command) };

  constructor(
    private readonly api: Api,
    private readonly world: World,
    public chains: readonly Chain[],
    private readonly mishap?: Round['mishap'],
  ) {}

  async build(options: Tsbuild.BuildOptions): Promise<this> {
    const onEvent = (event: Tsbuild.BuildEvent): void => this.onEvent(event);
    const { signal } = this.controller;
    try {
      await this.api.build(() => this.script(), { root: this.world.root, onEvent, signal, ...options });
    } catch (error) {
      this.error = error;
    }
    return this;
  }

  /** Settles once `stop` has been called. */
  watch(engine: Engine, jobs: number, listener: (event: Tsbuild.BuildEvent) => void): Promise<unknown> {
    const onEvent = (event: Tsbuild.BuildEvent): void => {
      this.onEvent(event);
      listener(event);
    };
    const options = { jobs, keepGoing: true, force: false, cache: undefined, signal: this.controller.signal, onEvent };
    return engine.watch(() => this.script(), { root: this.world.root, ...options });
  }

  stop(): void {
    this.controller.abort(new Error('interrupted'));
  }

  private onEvent(event: Tsbuild.BuildEvent): void {
    if (event.type === 'step-start' || event.type === 'step-plan') this.started.set(event.step.step, event.reason.text);
    if (event.type !== 'step-end') return;
    if (event.status === 'failed') this.failed.add(event.step.step);
    if (event.status === 'restored') this.restored.add(event.step.step);
    if (event.status === 'ran' || event.status === 'restored') this.passed.add(event.step.step);
  }

  private script(): void {
    const { api, machine } = this;
    const known = new Map<string | undefined, Tsbuild.Chain>();
    const mapOf = ({ glob, chainFor, inner }: Mapping): Tsbuild.Mapped =>
      api.glob(glob.patterns).map((path) => {
        const chain = declare(chainFor(path));
        return inner ? mapOf(inner(chainFor(path))) : chain;
      });
    const declare = ({ name, inputs, steps, to, byContent, mapped }: Chain): Tsbuild.Chain => {
      const from = inputs.map((each) => {
        if ('map' in each) return mapOf(each.map);
        return 'path' in each ? (known.get(each.chain) ?? each.path) : api.glob(each.patterns);
      });
      const freshness = byContent ? 'content' : 'mtime';
      const chain = api.chain(name, { default: mapped ? undefined : true, freshness, machine, cache: true }).from(from);
      known.set(name, chain);
      if (steps.some((step) => step.depfile)) chain.after(known.get('header') as Tsbuild.Chain);
      for (const step of steps) this.addStep(chain, step);
      return to === undefined ? chain : chain.to(to);
    };
    for (const chain of this.chains) if (!chain.mapped) declare(chain);
  }

  private addStep(chain: Tsbuild.Chain, step: Step): void {
    const { id, flag, variable, lossy, depfile, writes, makes, output } = step;
    const options = { label: id, active: !step.inactive, output, makes, env: { VARIABLE: String(variable) } };
    this.steps.set(id, step);
    if (step.call) {
      const work: Tsbuild.StepFunction = async ({ inputs, output, signal, track }) =>
        track(...(await this.perform(step, inputs, output, signal)));
      chain.call(work, { ...options, key: [id, flag, lossy, depfile, writes] });
      return;
    }
    const tool = this.api.executable(PROGRAM, {
      args: [id, `-f${flag}`, `-l${lossy}`, `-w${writes}`, `--with=${wordOf(step) ?? ''}`],
      input: { option: '-i=' },
      output: writes === 'nothing' ? 'none' : { option: '-o=' },
      depfile: depfile ? { option: '-d=' } : undefined,
    });
    chain.run(tool, options);
  }

  private async command({ args, env, signal }: Tsbuild.Command): Promise<Tsbuild.Exit> {
    const values = (option: string): string[] =>
      args.filter((arg) => arg.startsWith(option)).map((arg) => resolve(this.world.root, arg.slice(option.length)));
    const step = this.steps.get(args[0] as string) as Step;
    try {
      const given = { ...step, variable: Number(env.VARIABLE) };
      const headers = await this.perform(given, values('-i='), values('-o=')[0], signal);
      const escaped = headers.map((header) => header.replaceAll(' ', '\\ '));
      for (const depfile of values('-d=')) fs.writeFileSync(depfile, `out: ${escaped.join(' \\\n ')}\n`);
      return { code: 0 };
    } catch {
      return { code: 1 };
    }
  }

  /** Appends, as `ar` does, so that whatever is left of an old output shows. Returns the headers that it read. */
  private async perform(step: Step, inputs: readonly string[], output: string | undefined, signal: AbortSignal) {
    const { world } = this;
    const mishap = this.calls++ === this.mishap?.at ? this.mishap : undefined;
    const read: string[] = [];
    const view: View = {
      read(path) {
        read.push(path);
        return fs.readFileSync(world.path(path), 'utf8');
      },
      readWord(path) {
        if (!fs.existsSync(world.path(path))) return undefined;
        return world.scriptWasSaved ? fs.readFileSync(world.path(path), 'utf8') : view.read(path);
      },
      list: (path) => (fs.statSync(world.path(path)).isDirectory() ? world.list(path) : undefined),
    };
    if (step.word === 'log' && !step.call) fs.appendFileSync(world.path(wordOf(step) as string), 'ran\n');
    const names = inputs.map((input) => relative(world.root, input));
    const { text, members, headers } = runTool(step, names, view);
    const files = step.writes === 'folder' ? members.map((member) => `${output}/${member}`) : [output ?? []].flat();
    if (step.writes === 'folder') for (const file of files) fs.mkdirSync(dirname(file), { recursive: true });
    if (step.makes) files.push(world.path(step.makes));
    for (const file of files) fs.appendFileSync(file, text.slice(0, 4));
    this.struck ||= mishap !== undefined;
    if (mishap?.kind === 'interrupt') this.stop();
    if (mishap?.kind === 'edit') {
      const sources = read.filter((path) => path !== 'link' && world.sources.has(path));
      const saved = choose(sources.reverse(), mishap.pick) ?? PROGRAM;
      world.scriptWasSaved ||= saved === SCRIPT;
      world.edit(saved, mishap.pick);
    }
    await setImmediate();
    if (mishap?.kind === 'fail' || signal.aborted) {
      this.halves.push(...(step.makes ? files.slice(0, -1) : files));
      throw new Error('stopped halfway');
    }
    for (const file of files) fs.appendFileSync(file, text.slice(4));
    return headers;
  }
}
