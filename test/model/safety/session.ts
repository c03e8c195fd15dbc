import { once } from 'node:events';
import { relative, resolve } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { CACHE } from '../../support/paths.ts';
import { Run as Process } from '../../support/run.ts';
import { EVALUATED, LIMIT } from './command.ts';
import type { Round, Save } from './history.ts';
import { isUsers } from './ledger.ts';
import type { Call } from './switchboard.ts';
import { type Run, type Texts, type Tool, TYPO } from './tool.ts';
import type { Activity, World } from './world.ts';

/** Longer than a watcher waits for the rest of a save that has emptied a file. */
const FORMATTING_MS = 100;
const ARGUMENTS = { build: [], clean: ['--clean'], watch: ['--watch', '--json', '-k'], recover: ['nothing'] };

export interface Plan extends Partial<Pick<Round, 'jobs' | 'force' | 'mishap'>> {
  readonly cache: boolean;
}

/** One run of the command. The tools that its steps call do their work in this process. */
export class Session {
  /** The chains that ran or were restored. */
  readonly started = new Set<Tool>();
  /** Promises that a tool found broken as it started. */
  readonly faults: string[] = [];
  /** The folders that a warning must name. */
  readonly standing = new Set<string>();
  readonly counts = { ran: 0, restored: 0, skipped: 0, cameBack: 0, midStepSaves: 0, keptStates: 0 };
  /** Whether the mishap made a step fail, or ended the build. */
  cutShort = false;
  killed = false;
  private process: Process | undefined;
  private interrupted = false;
  private watching = false;
  private calls = 0;
  /** What the runs that passed have made, and from what. */
  private readonly made: [Tool, Texts, sources: string[]][] = [];

  constructor(
    private readonly command: string,
    private readonly world: World,
    private readonly plan: Plan,
  ) {}

  get output(): string {
    return this.process?.output ?? '';
  }

  get passed(): boolean {
    return this.process?.status === 0;
  }

  get idle(): boolean {
    return this.process?.events.findLast(({ type }) => /^(watch-idle|build-start)$/.test(type))?.type === 'watch-idle';
  }

  async play(mode: keyof typeof ARGUMENTS): Promise<this> {
    const { world } = this;
    const { disk, log, switchboard } = world;
    const { jobs = 2, force = false, cache } = this.plan;
    const flags = [`-j${jobs}`, ...(force ? ['-B'] : []), ...(cache ? [`--cache=${disk.cache}`] : [])];
    const args = [...ARGUMENTS[mode], ...flags, `MODE=${world.mode}`];
    log.push(`tsbuild ${args.join(' ')}`);
    this.watching = mode === 'watch';
    switchboard.answer = (call) => this.answer(call);
    const env = { PATH: process.env.PATH, TMPDIR: disk.tmp, XDG_CACHE_HOME: CACHE };
    this.process = new Process([process.execPath, this.command, ...args], disk.root, env);
    await once(this.process.child, 'close');
    await switchboard.hangUp();
    log.push(...this.output.split('\n').flatMap((line) => (line ? `  | ${line}` : [])));
    this.counts.skipped = Number(!this.output.includes(EVALUATED));
    this.counts.cameBack = Number(this.output.includes('back from the trash'));
    for (const tool of this.restored()) this.noteRestore(tool);
    // A build that is killed may have restored outputs without saying so.
    for (const tool of this.killed && cache ? world.active : []) {
      const made = [...tool.expected(disk, world.mode)];
      if (made.length > 0 && made.every(([name, text]) => disk.tryRead(name) === text))
        world.results.replace(
          tool,
          made.map(([name]) => name),
        );
    }
    // A run that passed as the build was ended may have been rolled back.
    const isSure = !this.interrupted && !this.watching;
    for (const [tool, texts, sources] of isSure ? this.made : [])
      for (const [name, text] of texts) if (disk.tryRead(name) === text) this.owe(tool, name, text, sources);
    return this;
  }

  interrupt(signal: NodeJS.Signals = 'SIGINT'): void {
    if (!this.interrupted) this.process?.child.kill(signal);
    this.interrupted = true;
  }

  /** Nothing tells when a step's outputs are set aside or restored, so any chain may be busy unless `isQuiet`. */
  save(save: Save, isQuiet: boolean, paused?: Activity['paused']): void {
    const isBusy = (tool: Tool): boolean => !isQuiet || tool === paused?.tool || tool.flags.length > 1;
    this.world.apply(save, { isBusy, paused });
  }

  private toolNamed(name: string | undefined): Tool {
    return this.world.tools.find((tool) => tool.name === name?.split('.')[0]) as Tool;
  }

  private restored(): Tool[] {
    const ends = this.process?.eventsOf('step-end').filter(({ status }) => status === 'restored') ?? [];
    const lines = [...this.output.matchAll(/^\[.*?\] (\S+) .*, restored$/gm)];
    return [...ends.map(({ step }) => step.chain), ...lines.map(([, name]) => name)].map((name) =>
      this.toolNamed(name),
    );
  }

  private noteRestore(tool: Tool): void {
    const { disk, ledger, results, stateDue, obstructed } = this.world;
    this.counts.restored++;
    this.started.add(tool);
    for (const name of tool.products) if (disk.has(name) && !isUsers(disk.read(name))) ledger.remake(name);
    results.replace(tool, tool.products);
    stateDue.delete(tool);
    if (tool.kind === 'copy' && this.holdsOthers(tool)) obstructed.add(tool);
    else obstructed.delete(tool);
  }

  /** A failure puts an output back, but not what a step `makes` or edits. */
  private owe(tool: Tool, name: string, text: string, sources: readonly string[]): void {
    const anchored =
      !['sometimes', 'share', 'edit'].includes(tool.kind) && !tool.state && !this.world.ledger.foreign.has(name);
    this.world.results.add({ tool, name, text, sources, anchored });
  }

  private holdsOthers(tool: Tool): boolean {
    return this.world.members(tool).some((name) => !this.world.ledger.isProduct(name));
  }

  private async answer(call: Call): Promise<void> {
    const { world } = this;
    const { disk, log, results } = world;
    const { args, signal } = call;
    if (this.killed) return call.end(1);
    const values = (option: string): string[] =>
      args
        .filter((arg) => arg.startsWith(option))
        .map((arg) => relative(disk.root, resolve(disk.root, arg.slice(option.length))));
    const tool = this.toolNamed(args[0]);
    const mishap = this.calls++ === this.plan.mishap?.at ? this.plan.mishap : undefined;
    // Whether there is a folder decides a copy's first move, so the user cannot come before that.
    const early = mishap?.early && tool.kind !== 'copy';
    const written: Texts = new Map();
    const run: Run = {
      disk,
      step: Number(args[1]),
      flag: Number(args[2]),
      inputs: values('-i='),
      output: values('-o=')[0] ?? '',
      write: (name, text, flag) => {
        this.write(tool, name, text, flag);
        if (tool.products.includes(name)) written.set(name, disk.read(name));
      },
      consume: (name) => {
        world.consume(name);
        for (const [product, text] of written) results.add({ tool, name: product, text, sources: [], anchored: false });
      },
      pause: async (unwritten = []) => {
        await this.pause(tool, unwritten, early ? undefined : mishap, signal, tool.kind === 'format');
        this.cutShort ||= run.flag === TYPO;
        if (run.flag === TYPO) throw new Error('a typo');
      },
    };
    const sources = ['far', 'each'].includes(tool.kind) ? [...run.inputs] : disk.list('src');
    log.push(`  ${args.join(' ')} (${tool.kind})`);
    this.started.add(tool);
    try {
      this.checkStart(tool);
      if (early) await this.pause(tool, [], mishap, signal, false);
      await tool.run(run);
      if (mishap?.end === 'complain' && !this.watching) {
        this.cutShort = true;
        return call.end(1, 'src/a.ts(1,1): error TS2322: a wrong type');
      }
      this.counts.ran++;
      results.replace(tool, [...written.keys()]);
      // A chain that edits its output has made its result only with its last step.
      if (run.step === tool.flags.length - 1 && tool.kind !== 'read') this.made.push([tool, written, sources]);
      call.end(0);
    } catch (error) {
      log.push(`  ${tool.name} throws ${error}`);
      call.end(1, 'error TS5033: could not write a file');
    }
  }

  /** What a tool finds as it starts. */
  private checkStart(tool: Tool): void {
    const { disk, stateDue, obstructed } = this.world;
    if (tool.state !== undefined) {
      const due = this.plan.force && !this.watching ? 'gone' : stateDue.get(tool);
      const found = disk.has(tool.state) ? 'kept' : 'gone';
      // An earlier round of a watcher may have restored the state from the cache.
      if (due && due !== found && !(this.watching && this.plan.cache))
        this.faults.push(`${tool.state} should be ${due} as its step starts, and is ${found}`);
      this.counts.keptStates += Number(found === 'kept');
      stateDue.delete(tool);
    }
    if (tool.kind !== 'copy') return;
    if (!disk.has(tool.folder)) return void obstructed.delete(tool);
    obstructed.add(tool);
    // A save from another step's turn may have come after tsbuild looked.
    if (this.counts.midStepSaves > 0 || this.watching) return;
    if (this.holdsOthers(tool)) this.standing.add(tool.folder);
    else this.faults.push(`${tool.folder} stands as its step starts, with no file of another's`);
  }

  private write(tool: Tool, name: string, text: string, flag?: 'a'): void {
    const { disk, ledger, results } = this.world;
    // A file that must stay in place for the tool is not kept from it.
    const inPlace = tool.keepsOutput || tool.state !== undefined || tool.kind === 'format';
    if (inPlace || !ledger.isProduct(name)) ledger.overwrite(name);
    if (inPlace || flag === 'a') results.release(name);
    ledger.remake(name);
    if (tool.kind === 'format') this.world.note(`  ${tool.name} formats ${name}`);
    disk.write(name, text, { flag }, tool.large && tool.products.includes(name) ? LIMIT + 1 : undefined);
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
    const isQuiet = this.plan.jobs === 1 && !this.plan.cache && !this.watching;
    for (const save of mishap?.saves ?? []) this.save(save, isQuiet, { tool, unwritten });
    this.counts.midStepSaves += this.world.changes - before;
    const end = this.watching || (holdsSources && mishap?.end === 'fail') ? 'pass' : (mishap?.end ?? 'pass');
    this.cutShort ||= end !== 'pass' && end !== 'complain';
    if (end === 'interrupt' || end === 'kill') {
      this.killed = end === 'kill';
      this.interrupt(this.killed ? 'SIGKILL' : 'SIGINT');
      if (!signal.aborted && !holdsSources) await once(signal, 'abort');
    }
    await (this.watching && (holdsSources || mishap) ? setTimeout(FORMATTING_MS) : setImmediate());
    if (holdsSources && this.interrupted) return;
    if (end === 'fail' || this.killed || signal.aborted) throw new Error('stopped halfway');
  }
}
