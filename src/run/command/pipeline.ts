import { writeFileSync } from 'node:fs';
import { MachineError, type StageResult } from '../../base/errors.ts';
import type { Invocation } from '../../graph/invocation.ts';
import type { Call } from '../../graph/model.ts';
import type { BuildContext, Command, Exit, Machine, OutputSink } from '../../machine/machine.ts';
import { redirectOf } from '../../machine/redirect.ts';
import { redirectPath } from '../../os/files.ts';
import { resolve } from '../../os/paths.ts';
import { Excerpt } from './capture.ts';
import { Channel } from './channel.ts';
import { askingForColour, colouringDiagnostics, leadsToNoOutput } from './colour.ts';
import { copyOutlet, feeding, fileOutlet, lineOutlet, type Outlet, tee } from './streams.ts';

/** What all the stages of a pipeline share. */
export interface Setup {
  readonly onProcess?: Command['onProcess'];
  readonly machine: Machine;
  readonly build: BuildContext;
  readonly signal: AbortSignal;
  readonly stdout: OutputSink;
  readonly stderr: OutputSink;
  /** Absolute paths, for machines that copy files. */
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly depfiles: readonly string[];
  /** What is captured will be shown on a terminal, in colour. */
  readonly colour: boolean;
  /** Its output is wanted as it comes. */
  readonly live: boolean;
  /** The program's absolute path, if it is known. */
  resolved(call: Call): string | undefined;
}

export interface PipelineResult {
  readonly stages: readonly StageResult[];
  /** What kept a stage from running: its machine's rejection, or a throw in the script's own callback or stream. */
  readonly trouble: { readonly source: 'machine' | 'script'; readonly error: unknown } | undefined;
}

function pipedStreams(mode: 'merge' | 'only' | undefined, goesOn: boolean): Command['piped'] {
  return { stdout: goesOn && mode !== 'only', stderr: goesOn && mode !== undefined };
}

/** Runs programs side by side, each one's stdout feeding the next. It settles when all have ended. */
export async function runPipeline(invocations: readonly Invocation[], setup: Setup): Promise<PipelineResult> {
  const stages = invocations.map((invocation) => new Stage(invocation, setup));
  let trouble: PipelineResult['trouble'];
  const endAll = (): void => {
    for (const stage of stages) stage.controller.abort(setup.signal.reason);
  };
  const onTrouble = (found: NonNullable<PipelineResult['trouble']>): void => {
    trouble ??= found;
    for (const stage of stages) stage.cutOff();
  };
  const channels = stages.slice(0, -1).map((writer) => new Channel(() => writer.cutOff()));
  setup.signal.throwIfAborted();
  setup.signal.addEventListener('abort', endAll);
  const results = await Promise.all(stages.map((stage, i) => stage.run(channels[i - 1], channels[i], onTrouble)));
  setup.signal.removeEventListener('abort', endAll);
  return { stages: results, trouble };
}

class Stage {
  readonly controller = new AbortController();
  private readonly outlets: Outlet[] = [];
  private readonly excerpt = new Excerpt();
  private readonly cwd: string;
  private wasCutOff = false;

  constructor(
    private readonly invocation: Invocation,
    private readonly setup: Setup,
  ) {
    const { dir } = invocation.call;
    this.cwd = dir === '' ? setup.build.root : resolve(setup.build.root, dir);
  }

  /** Ends the stage for no fault of its own. */
  cutOff(): void {
    this.wasCutOff = true;
    this.controller.abort();
  }

  async run(
    from: Channel | undefined,
    to: Channel | undefined,
    onTrouble: (trouble: NonNullable<PipelineResult['trouble']>) => void,
  ): Promise<StageResult> {
    const { cwd, setup } = this;
    const { call, argv, feeds, response, stdout: file } = this.invocation;
    const { options, env } = call;
    const onError = (error: unknown): void => onTrouble({ source: 'script', error });
    let exit: Exit | undefined;
    let failed = true;
    try {
      const responsePath = response && resolve(cwd, response.path);
      if (responsePath) writeFileSync(responsePath, response.text);
      exit = await setup.machine.run({
        program: argv[0] as string,
        resolved: setup.resolved(call),
        args: argv.slice(1),
        cwd,
        env: !to && this.mayAskForColour() ? askingForColour(env.currentValues) : env.currentValues,
        envRecipe: env.recipe,
        onProcess: setup.onProcess,
        stdin: from ?? (feeds && feeds.length > 0 ? feeding(feeds, cwd, onError) : undefined),
        ...this.sinks(to, onError),
        inputs: responsePath ? [...setup.inputs, responsePath] : setup.inputs,
        // The file behind stdout is written on this side.
        outputs: this.writtenHere().reduce((rest, path) => rest.filter((each) => each !== path), setup.outputs),
        depfiles: setup.depfiles,
        tty: options.terminal ? 'terminal' : options.pty ? 'pty' : undefined,
        piped: options.terminal ? pipedStreams(options.stderr, Boolean(to ?? file)) : undefined,
        signal: this.controller.signal,
        build: setup.build,
        live:
          setup.live ||
          Boolean(from ?? to ?? options.onLine) ||
          typeof (options.copyStdout ?? options.copyStderr) === 'object',
      });
    } catch (error) {
      // A stage that was cut off may be the one that fetches the pipeline's output.
      if (this.controller.signal.aborted && !(error instanceof MachineError)) failed = false;
      else onTrouble({ source: 'machine', error });
    }
    from?.abandon();
    to?.end();
    try {
      for (const outlet of this.outlets) outlet.close();
      if (exit) failed = !this.accepts(exit);
    } catch (error) {
      onError(error);
    }
    const { code: exitCode, signal } = exit ?? {};
    return { args: argv, dir: cwd, exitCode, signal, stderr: failed || to || from ? String(this.excerpt) : '', failed };
  }

  private get showsColour(): boolean {
    return this.setup.colour && !this.invocation.call.env.values.NO_COLOR;
  }

  /** Only where all that the program prints goes to the screen, and its chain has no output. */
  private mayAskForColour(): boolean {
    const { call, stdout: file, origin } = this.invocation;
    const { terminal, copyStdout, copyStderr, onLine } = call.options;
    if (!this.showsColour || terminal || call.env.recipe.inherit !== true) return false;
    if ((file ?? copyStdout ?? copyStderr ?? onLine) !== undefined) return false;
    return origin !== undefined && leadsToNoOutput(origin.graph, origin.step);
  }

  private accepts({ code }: Exit): boolean {
    if (this.wasCutOff && (code === undefined || code > 128)) return true;
    const { okExitCodes } = this.invocation.call.options;
    if (code === undefined || !okExitCodes) return code === 0;
    return typeof okExitCodes === 'function' ? okExitCodes(code) : okExitCodes.includes(code);
  }

  private writtenHere(): string[] {
    const { stdout, call } = this.invocation;
    const paths = [stdout, call.options.copyStdout, call.options.copyStderr];
    return paths.filter((path) => typeof path === 'string').map((path) => resolve(this.cwd, path));
  }

  private sinks(
    to: Channel | undefined,
    onError: (error: unknown) => void,
  ): { stdout: OutputSink; stderr: OutputSink } {
    const { cwd, setup } = this;
    const { call, stdout: file } = this.invocation;
    const { stderr: mode, copyStdout, copyStderr, onLine } = call.options;
    const shown = (sink: OutputSink): OutputSink => (this.showsColour ? colouringDiagnostics(sink) : sink);
    const own = { stdout: shown(setup.stdout), stderr: shown(setup.stderr) };
    const open = (outlet: Outlet): OutputSink => {
      this.outlets.push(outlet);
      return outlet.write;
    };
    const target = (path: string | undefined): OutputSink => {
      // These mean the step's own streams, not tsbuild's.
      if (path === undefined || path === '/dev/stdout' || path === '/dev/fd/1') return own.stdout;
      return path === '/dev/stderr' || path === '/dev/fd/2' ? own.stderr : open(fileOutlet(redirectPath(cwd, path)));
    };
    const onward = to?.write ?? target(file);
    const out = [mode === 'only' ? own.stdout : onward];
    const err: OutputSink[] = [mode ? onward : own.stderr, (chunk) => this.excerpt.write(chunk)];
    if (copyStdout !== undefined) out.push(open(copyOutlet(copyStdout, cwd)));
    if (copyStderr !== undefined) err.push(open(copyOutlet(copyStderr, cwd)));
    if (onLine) {
      out.push(open(lineOutlet((line) => onLine(line, 'stdout'))));
      err.push(open(lineOutlet((line) => onLine(line, 'stderr'))));
    }
    const merged = mode === 'merge' && copyStderr === undefined;
    const direct = out.length === 1 && redirectOf(out[0]) !== undefined && (!mode || merged);
    const stdout = direct ? onward : tee(out, onError);
    return { stdout, stderr: merged ? stdout : tee(err, onError) };
  }
}
