import { relative, resolve } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Engine, Tsbuild } from '../engine.ts';
import type { Round, Save } from './history.ts';
import { isUsers } from './ledger.ts';
import { PROGRAM, type Run, type Tool } from './tools.ts';
import type { Activity, World } from './world.ts';

/** Longer than a watcher waits for the rest of a save that has emptied a file. */
const FORMATTING_MS = 100;

export interface Plan extends Partial<Pick<Round, 'jobs' | 'force' | 'mishap'>> {
  readonly cache: boolean;
}

/** One build, clean or watcher on real files, with a machine that runs the model's tools in this process. */
export class Session {
  /** The chains that ran or were restored, and why. */
  readonly started = new Map<Tool, string>();
  /** Promises that a tool found broken as it started. */
  readonly faults: string[] = [];
  readonly warnings: string[] = [];
  /** The folders that a warning must name. */
  readonly standing = new Set<string>();
  readonly counts = { ran: 0, restored: 0, midStepSaves: 0, keptStates: 0 };
  error: unknown;
  /** Whether the mishap made a step fail, or interrupted the build. */
  cutShort = false;
  idle = false;
  private readonly controller = new AbortController();
  private readonly running = new Set<Tool>();
  private building = false;
  private watching = false;
  private calls = 0;

  constructor(
    private readonly engine: Engine,
    private readonly world: World,
    private readonly plan: Plan,
  ) {}

  async play(mode: 'build' | 'clean' | 'watch'): Promise<this> {
    const { disk, log } = this.world;
    const { jobs = 2, force = false, cache } = this.plan;
    log.push(`${mode} -j${jobs}${force ? ' -B' : ''}${cache ? ' --cache' : ''}`);
    this.watching = mode === 'watch';
    try {
      await this.engine[mode](() => this.script(), {
        root: disk.root,
        jobs,
        force,
        keepGoing: this.watching,
        cache: cache ? { dir: disk.cache } : undefined,
        signal: this.controller.signal,
        onEvent: (event) => this.onEvent(event),
      });
    } catch (error) {
      this.error = error;
    }
    return this;
  }

  interrupt(): void {
    this.controller.abort(new Error('interrupted'));
  }

  save(save: Save, paused?: Activity['paused']): void {
    // No event tells that a restore has begun.
    const isBusy = (tool: Tool): boolean => this.running.has(tool) || this.plan.cache;
    this.world.apply(save, this.building ? { isBusy, paused } : undefined);
  }

  private script(): void {
    const { api } = this.engine;
    const machine = { name: 'model', run: (command: Tsbuild.Command) => this.command(command) };
    for (const tool of this.world.tools) {
      tool.declare(api, api.chain(tool.name, { default: true, machine, inheritEnv: false }), (step, output) =>
        api.executable(PROGRAM, {
          args: [tool.name, String(step), String(tool.flags[step])],
          input: { option: '-i=' },
          output: output ?? { option: '-o=' },
        }),
      );
    }
  }

  private toolNamed(name: string | undefined): Tool {
    return this.world.tools.find((tool) => tool.name === name) as Tool;
  }

  private onEvent(event: Tsbuild.BuildEvent): void {
    const { world } = this;
    if (event.type === 'watch-idle') this.idle = true;
    else if (event.type === 'build-start') [this.building, this.idle] = [true, false];
    else if (event.type === 'build-end') {
      this.building = false;
      this.running.clear();
    } else if (event.type === 'failure') world.log.push(`  error: ${event.error.message}`);
    else if (event.type === 'message') {
      world.log.push(`  ${event.level}: ${event.text}`);
      if (event.level === 'warning') this.warnings.push(event.text);
    } else if (event.type === 'step-start') {
      const tool = this.toolNamed(event.step.chain);
      world.log.push(`  ${tool.name} (${tool.kind}) starts: ${event.reason.text}`);
      this.started.set(tool, event.reason.text);
      this.running.add(tool);
    } else if (event.type === 'step-end') this.onEnd(this.toolNamed(event.step.chain), event.status);
  }

  private onEnd(tool: Tool, status: string): void {
    const { disk, ledger, log, stateDue, obstructed } = this.world;
    log.push(`  ${tool.name} ${status}`);
    // A chain of two steps counts as running between them, and so to the end of the build.
    if (tool.flags.length === 1) this.running.delete(tool);
    if (status === 'ran' || status === 'restored') this.counts[status]++;
    else stateDue.delete(tool);
    if (status !== 'restored') return;
    for (const name of tool.products) if (disk.has(name) && !isUsers(disk.read(name))) ledger.remake(name);
    stateDue.delete(tool);
    if (tool.kind === 'copy' && this.holdsOthers(tool)) obstructed.add(tool);
    else obstructed.delete(tool);
  }

  private holdsOthers(tool: Tool): boolean {
    return this.world.members(tool).some((name) => !this.world.ledger.isProduct(name));
  }

  private async command({ args, signal, stdout }: Tsbuild.Command): Promise<Tsbuild.Exit> {
    const { disk } = this.world;
    const values = (option: string): string[] =>
      args
        .filter((arg) => arg.startsWith(option))
        .map((arg) => relative(disk.root, resolve(disk.root, arg.slice(option.length))));
    const tool = this.toolNamed(args[0]);
    const mishap = this.calls++ === this.plan.mishap?.at ? this.plan.mishap : undefined;
    // Whether there is a folder decides a copy's first move, so the user cannot come before that.
    const early = mishap?.early && tool.kind !== 'copy';
    const run: Run = {
      disk,
      step: Number(args[1]),
      flag: Number(args[2]),
      inputs: values('-i='),
      output: values('-o=')[0] ?? '',
      write: (name, text, flag) => this.write(tool, name, text, flag),
      pause: (unwritten = []) =>
        this.pause(tool, unwritten, early ? undefined : mishap, signal, tool.kind === 'format'),
    };
    try {
      this.checkStart(tool);
      if (early) await this.pause(tool, [], mishap, signal, false);
      await tool.run(run);
      if (mishap?.end !== 'complain' || this.watching) return { code: 0 };
      this.cutShort = true;
      await stdout(Buffer.from('src/a.ts(1,1): error TS2322: a wrong type\n'));
      return { code: 1 };
    } catch (error) {
      this.world.log.push(`  ${tool.name} throws ${error}`);
      await stdout(Buffer.from('error TS5033: could not write a file\n'));
      return { code: 1 };
    }
  }

  /** What a tool finds as it starts. */
  private checkStart(tool: Tool): void {
    const { disk, stateDue, obstructed } = this.world;
    if (tool.state !== undefined) {
      const due = this.plan.force && !this.watching ? 'gone' : stateDue.get(tool);
      const found = disk.has(tool.state) ? 'kept' : 'gone';
      if (due && due !== found) this.faults.push(`${tool.state} should be ${due} as its step starts, and is ${found}`);
      this.counts.keptStates += Number(found === 'kept');
      stateDue.delete(tool);
    }
    if (tool.kind !== 'copy') return;
    if (!disk.has(tool.folder)) return void obstructed.delete(tool);
    obstructed.add(tool);
    if (!this.holdsOthers(tool))
      this.faults.push(`${tool.folder} stands as its step starts, with no file of another's`);
    // A save from another step's turn may have come after tsbuild looked.
    else if (this.counts.midStepSaves === 0 && !this.watching) this.standing.add(tool.folder);
  }

  private write(tool: Tool, name: string, text: string, flag?: 'a'): void {
    const { disk, ledger } = this.world;
    // tsbuild cannot move a file out of the way that must stay in place for the tool, or that it knows nothing of.
    const inPlace = tool.keepsOutput || tool.state !== undefined || tool.kind === 'format';
    if (inPlace || !ledger.isProduct(name)) ledger.overwrite(name);
    ledger.remake(name);
    if (tool.kind === 'format') this.world.note(`  ${tool.name} formats ${name}`);
    disk.write(name, text, { flag });
  }

  /** With `holdsSources`, the tool has emptied sources. It then neither fails nor heeds the user's Ctrl-C. */
  private async pause(
    tool: Tool,
    unwritten: readonly string[],
    mishap: Round['mishap'],
    signal: AbortSignal,
    holdsSources: boolean,
  ) {
    const before = this.world.changes;
    for (const save of mishap?.saves ?? []) this.save(save, { tool, unwritten });
    this.counts.midStepSaves += this.world.changes - before;
    const end = this.watching || (holdsSources && mishap?.end === 'fail') ? 'pass' : (mishap?.end ?? 'pass');
    this.cutShort ||= end === 'fail' || end === 'interrupt';
    if (end === 'interrupt') this.interrupt();
    await (this.watching && (holdsSources || mishap) ? setTimeout(FORMATTING_MS) : setImmediate());
    if (holdsSources && this.controller.signal.aborted) return;
    if (end === 'fail' || signal.aborted) throw new Error('stopped halfway');
  }
}
