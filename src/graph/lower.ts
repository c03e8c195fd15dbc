import { ScriptError } from '../base/errors.ts';
import type { GitIgnores } from '../fs/git-ignores.ts';
import type { Listing, Patterns } from '../fs/listing.ts';
import { isLocal, type Machine } from '../machine/machine.ts';
import { isAbsolute, resolve } from '../os/paths.ts';
import { Chain, type FileSpec, NO_OPTIONS, type StepSpec } from '../script/chain.ts';
import { Executable } from '../script/executable.ts';
import { Glob, Optional, type Temp } from '../script/files.ts';
import type { Configuration } from '../script/registry.ts';
import { pathFrom, pathToOpen } from './arguments.ts';
import { callsOf, checkReplace, demandsOutput, filesOfCall } from './calls.ts';
import type { Graph } from './graph.ts';
import { originsOf } from './maps.ts';
import {
  Absolute,
  type Call,
  type FileRef,
  GlobInput,
  type Input,
  NONE,
  nodeOf,
  type ResolvedChain,
  type StatePlace,
  type Step,
  Task,
  TempFile,
} from './model.ts';
import type { Outline } from './outline.ts';
import { noteOutputSpelling } from './output-spellings.ts';
import { cutIntoTasks } from './tasks.ts';

/** What applies to all the steps of a graph. */
export interface GraphOptions {
  /** For the steps that name none. */
  readonly machine?: Machine | undefined;
  readonly configuration?: Configuration | undefined;
  readonly ignores?: GitIgnores | undefined;
  /** Variables that count for every step that inherits them. */
  readonly trackEnv?: readonly string[] | undefined;
  /** Turns `discover` on, whatever the script says. */
  readonly discover?: boolean | undefined;
  /** Of an earlier graph of the very same chains. */
  readonly outline?: Outline | undefined;
}

/** Resolves one chain's active steps: which file goes where. The chains that it names are resolved already. */
export class Lowering {
  private readonly dir: string;
  private temps: Map<Temp, TempFile> | undefined;
  /** The chains that the step at hand names as files. */
  private named: Task[] | undefined;
  private lastOutput: FileRef | undefined;

  constructor(
    private readonly graph: Graph,
    private readonly chain: Chain,
    private readonly all: GraphOptions,
  ) {
    this.dir = graph.folder(chain.options.dir, '');
  }

  resolve(): ResolvedChain {
    const { chain, graph } = this;
    if (!chain.steps.some(isActive)) return this.group();
    const { steps, named, yields } = this.steps(graph.stepCount);
    graph.stepCount += steps.length;
    return { tasks: cutIntoTasks(graph, chain, steps, named), yields };
  }

  /** The active steps, with the chains that each names. */
  steps(firstId: number): { steps: Step[]; named: (readonly Task[])[]; yields: readonly Input[] } {
    const { chain } = this;
    const active = chain.steps.every(isActive) ? chain.steps : chain.steps.filter(isActive);
    const steps = new Array<Step>(active.length);
    const named = new Array<readonly Task[]>(active.length);
    let flow: readonly Input[] = NONE;
    for (let i = 0; i < active.length; i++) {
      const spec = active[i] as StepSpec;
      const last = i === active.length - 1;
      const step = this.step(firstId + i, spec, flow, i === 0, last);
      steps[i] = step;
      named[i] = this.named ?? NONE;
      this.named = undefined;
      if (step.output) flow = [step.output];
      else flow = spec.service || !writesFile(spec) ? step.inputs : NONE;
    }
    return { steps, named, yields: flow };
  }

  private group(): ResolvedChain {
    const { chain, graph } = this;
    const written = chain.steps.length > 0;
    if (!written && chain.target !== undefined) {
      throw new ScriptError('this chain has .to() but no step to write it', { hints: ['add .run() or .call()'] });
    }
    const members = written ? NONE : this.sources(chain.sources ?? NONE, this.dir);
    const task = new Task(graph.tasks.length, chain, NONE, members);
    task.named = this.named ?? NONE;
    task.id = graph.uniqueId(`::${chain.name ?? ''}`);
    graph.tasks.push(task);
    return { tasks: [task], yields: members };
  }

  private step(id: number, spec: StepSpec, flow: readonly Input[], first: boolean, last: boolean): Step {
    const { chain, graph } = this;
    const { options } = spec;
    const dir = graph.folder(options.dir, this.dir);
    if (spec.service && (!last || chain.target !== undefined)) {
      throw new ScriptError('.serve() must be the last step, and has no output', {
        hints: ['put what follows in another chain, with .after(theService)'],
      });
    }
    let inputs: readonly Input[];
    if (first && chain.sources) inputs = this.sources(chain.sources, this.dir);
    else if (options.input) inputs = this.sources(options.input, dir);
    else inputs = flow.some(isMatcher) ? flow.map(ownCopy) : flow;

    let output: FileRef | undefined;
    if (last && chain.target !== undefined) output = this.output(chain.target, this.dir);
    else if (options.output !== undefined) output = this.output(options.output, dir);
    else if (!last && writesFile(spec)) output = new TempFile(-1, '');
    const inPlace = first || !last || writesFile(spec) ? undefined : this.inPlace(inputs, output);
    if (inPlace === 'named') output = undefined;
    if (output) this.lastOutput = output;

    const calls = this.calls(spec, dir);
    const machine = options.machine ?? chain.options.machine ?? this.all.machine;
    const { configuration, discover } = this.all;
    const step = {
      id,
      spec,
      dir,
      env:
        calls[0]?.env ??
        graph.environments.get(
          dir,
          options.inheritEnv ?? chain.options.inheritEnv,
          [chain.options.env, options.env],
          this.trackEnv(spec),
        ),
      calls,
      inputs,
      needs: options.needs ? this.sources(options.needs, dir) : NONE,
      output,
      makes: NONE as Step['makes'],
      patterns: NONE as Step['patterns'],
      state: options.state === undefined ? undefined : [options.state].flat().flatMap((each) => this.state(each, dir)),
      inPlace,
      depfiles: NONE as Step['depfiles'],
      machine: machine && isLocal(machine) ? undefined : machine,
      pool: options.pool ?? chain.options.pool,
      freshness: options.freshness ?? chain.options.freshness ?? configuration?.freshness ?? 'mtime',
      discover: discover || (options.discover ?? chain.options.discover ?? configuration?.discover ?? false),
    };
    if (options.makes) {
      const made = [options.makes].flat();
      step.makes = made.flatMap((each) => (each instanceof Glob ? [] : this.output(each, dir)));
      step.patterns = made.flatMap((each) => (each instanceof Glob ? this.listing(each.patterns, dir) : []));
    }
    if (!output && calls.some(demandsOutput)) {
      throw new ScriptError('the last step passes an output to its program, but none is named', {
        hints: ["name it with .to('path')"],
      });
    }
    for (const call of calls) {
      if (inputs.length > 0) checkReplace(call, 'input');
      if (output) checkReplace(call, 'output');
    }
    if (calls.some(hasOwnFiles)) this.addCallFiles(step);
    return step;
  }

  /** See `Step.inPlace`. */
  private inPlace(inputs: readonly Input[], output: FileRef | undefined): Step['inPlace'] {
    const [input] = inputs;
    const target = output && nodeOf(output);
    if (!target || !input || inputs.length > 1 || input !== this.lastOutput) return undefined;
    if (input instanceof TempFile) return this.graph.outputs.folders.has(target) ? undefined : 'temporary';
    return nodeOf(input) === target ? 'named' : undefined;
  }

  /** A string with a wildcard counts both as a path and as a pattern, since file names can hold such characters too. */
  private state(spec: string | Glob, dir: string): StatePlace[] {
    if (spec instanceof Glob) return [this.listing(spec.patterns, dir)];
    const file = this.graph.files.get(spec, dir);
    if (!/[*?[{]/.test(spec)) return [file];
    return [file, this.listing({ include: [spec], exclude: [], dot: true, dir: '' }, dir)];
  }

  private listing(patterns: Patterns, dir: string): Listing {
    return this.graph.listing(resolve(this.graph.root, dir, patterns.dir), patterns);
  }

  private trackEnv({ options }: StepSpec): readonly string[] | undefined {
    const { trackEnv } = this.chain.options;
    return trackEnv && options.trackEnv ? [...trackEnv, ...options.trackEnv] : (trackEnv ?? options.trackEnv);
  }

  private calls(spec: StepSpec, dir: string): readonly Call[] {
    const { work, options } = spec;
    if (!(work instanceof Executable)) return NONE;
    const { graph } = this;
    const { env, inheritEnv } = this.chain.options;
    const trackEnv = this.trackEnv(spec);
    const shared = options === NO_OPTIONS && dir === '' && (env ?? inheritEnv ?? trackEnv) === undefined;
    let calls = shared ? graph.plainCalls.get(work) : undefined;
    if (!calls) {
      calls = callsOf(graph, work, options, { dir, env: [env], inheritEnv, trackEnv });
      if (shared) graph.plainCalls.set(work, calls);
    }
    return calls;
  }

  /** Files that the options name (fed to stdin, copied to, a depfile) are tracked like any other. */
  private addCallFiles(step: { -readonly [Key in keyof Step]: Step[Key] }): void {
    step.depfiles = step.calls.map((call) => {
      const { reads, writes } = filesOfCall(call);
      const depfile = this.depfile(call, step.output);
      const made = writes.map((path) => this.output(path, call.dir));
      if (depfile && !(depfile instanceof TempFile)) made.push(depfile);
      if (reads.length > 0) step.needs = step.needs.concat(this.sources(reads, call.dir));
      const known = [step.output, ...step.makes].map((place) => place && nodeOf(place));
      if (made.length > 0) step.makes = step.makes.concat(made.filter((place) => !known.includes(nodeOf(place))));
      return depfile;
    });
  }

  private depfile({ options: { depfile }, dir }: Call, output: FileRef | undefined): FileRef | undefined {
    if (depfile === undefined) return undefined;
    if (depfile === 'gcc' || depfile === 'ld' || typeof depfile === 'object') return new TempFile(-1, '.d');
    if (typeof depfile === 'string') return this.output(depfile, dir);
    const file = output && nodeOf(output);
    if (!file) throw new ScriptError('a depfile named after the output needs a step with a named output');
    const { files } = this.graph;
    return this.output(pathToOpen(files, dir, String(depfile(pathFrom(files, dir, file.name)))), dir);
  }

  private sources(specs: readonly FileSpec[], dir: string): Input[] {
    // The commonest case by far, in an array with no room to spare.
    if (specs.length === 1 && typeof specs[0] === 'string') return [this.source(specs[0], dir)];
    const sources: Input[] = [];
    for (const spec of specs) {
      if (typeof spec === 'string') sources.push(this.source(spec, dir));
      else if (spec instanceof Chain) this.addChain(spec, sources);
      else if (spec instanceof Glob) sources.push(new GlobInput(this.listing(spec.patterns, dir)));
      else if (spec instanceof Optional)
        sources.push(new GlobInput(this.listing(NO_PATTERNS, dir), this.source(spec.path, dir)));
      else {
        const file = this.temps?.get(spec);
        if (!file) throw new ScriptError('a temp() is used as an input, but no earlier step of this chain writes it');
        sources.push(file);
      }
    }
    return sources;
  }

  private source(path: string, dir: string): Exclude<FileRef, TempFile> {
    const place = this.path(path, dir);
    const file = place instanceof Absolute ? place.file : place;
    // A map names its match only because the file is there, which must not make a source of a stale output.
    if (!this.chain.origin || !originsOf(this.chain).some((origin) => origin.file === file.path)) file.named = true;
    return place;
  }

  private addChain(chain: Chain, sources: Input[]): void {
    const { tasks, yields } = this.graph.resolve(chain);
    this.named ??= [];
    this.named.push(tasks[tasks.length - 1] as Task);
    for (const source of yields) {
      if (source instanceof TempFile) {
        throw new ScriptError('this chain takes a temporary file from another chain, which removes it as it ends', {
          hints: ["name that chain's output with .to('path')"],
        });
      }
      sources.push(ownCopy(source));
    }
  }

  private output(spec: string | Temp | Optional, dir: string): FileRef {
    if (spec instanceof Optional) {
      this.graph.outputs.optional.add(this.graph.files.get(spec.path, dir));
      return this.output(spec.path, dir);
    }
    if (typeof spec === 'string') {
      const place = this.path(spec, dir);
      if (this.graph.files.spellings) noteOutputSpelling(this.graph, spec, dir);
      if (spec.endsWith('/')) this.graph.outputs.folders.add(place instanceof Absolute ? place.file : place);
      return place;
    }
    const file = new TempFile(-1, spec.suffix);
    this.temps ??= new Map();
    this.temps.set(spec, file);
    return file;
  }

  private path(path: string, dir: string): Exclude<FileRef, TempFile> {
    const file = this.graph.files.get(path, dir);
    return isAbsolute(path) ? new Absolute(file, path) : file;
  }
}

const NO_PATTERNS: Patterns = { include: [], exclude: [], dot: false, dir: '' };
const isActive = (spec: StepSpec): boolean => spec.active;
const isMatcher = (source: Input): boolean => source instanceof GlobInput;
const writesFile = ({ work }: StepSpec): boolean => !(work instanceof Executable) || work.takesOutput;

const hasOwnFiles = ({ options, from, to }: Call): boolean =>
  (options.depfile ?? options.stdin ?? options.copyStdout ?? options.copyStderr ?? from ?? to) !== undefined;

/** A glob that is handed on is matched again by the step that takes it. */
function ownCopy(source: Input): Input {
  if (!(source instanceof GlobInput)) return source;
  return new GlobInput(source.listing.copy(), source.optional);
}
