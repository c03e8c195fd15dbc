import { ASKED_COLOUR } from '../../graph/environment.ts';
import type { Graph } from '../../graph/graph.ts';
import type { Step } from '../../graph/model.ts';
import { productsOf } from '../../graph/model.ts';
import type { OutputSink } from '../../machine/machine.ts';

type Variables = Readonly<Record<string, string>>;

const stepsWithoutOutput = new WeakMap<Graph, ReadonlySet<Step>>();

/**
 * Whether no step of this step's chain writes an output. Only then may its programs be asked for colours: the
 * variables reach every descendant, and one of those may print into an output, or into what a later step reads.
 */
export function leadsToNoOutput(graph: Graph, step: Step): boolean {
  let steps = stepsWithoutOutput.get(graph);
  if (!steps) {
    const candidates = [...graph.resolved.values()].filter(({ tasks }) => !tasks.some((task) => task.hasOutputs));
    const chains = candidates.map(({ tasks }) => tasks.flatMap((task) => task.steps));
    steps = new Set(
      chains.filter((chain) => chain.every((each) => productsOf(each).length + each.patterns.length === 0)).flat(),
    );
    stepsWithoutOutput.set(graph, steps);
  }
  return steps.has(step);
}

const coloured = new WeakMap<Variables, Variables>();

/** The environment with the variables that make tools keep their colours when they are captured. */
export function askingForColour(env: Variables): Variables {
  let asking = coloured.get(env);
  if (!asking) {
    const added = ['FORCE_COLOR', 'CLICOLOR_FORCE'].filter((name) => !(name in env));
    asking = { ...env, ...Object.fromEntries(added.map((name) => [name, '1'])), [ASKED_COLOUR]: added.join(' ') };
    coloured.set(env, asking);
  }
  return asking;
}

const styled = (style: string, text: string): string => text && `\x1b[${style}m${text}\x1b[0m`;
const STYLES: Readonly<Record<string, string>> = { warning: '1;35', note: '1;36', help: '1;36' };

/** `a.c:1:2: error:` as gcc and clang print it, `a.ts(1,2): error TS1:` as tsc does, and `error[E1]:` as rustc does. */
const HEADING = /^(\S.{0,500}?: )??((?:fatal )?(error|warning|note|help)(?:\[\w+\]| [A-Z]+\d+)?:)(?= )/;
/** The line that points into the source line above it. */
const POINTER = /^( *(?:\| *)?)([~-]*\^[\^~-]*)/;

function colourLine(line: string): string {
  if (line.includes('\x1b')) return line;
  const [heading, place = '', label = '', severity = ''] = HEADING.exec(line) ?? [];
  if (heading) return styled('1', place) + styled(STYLES[severity] ?? '1;31', label) + line.slice(heading.length);
  return line.replace(POINTER, (_, margin, marks) => margin + styled('1;32', marks));
}

/**
 * Colours compilers' diagnostics on their way to the screen. The compiler is told nothing, since even a flag such as
 * `-fdiagnostics-color` can be recorded in what it writes.
 */
export function colouringDiagnostics(sink: OutputSink): OutputSink {
  let midLine = false;
  return (chunk) => {
    // One character for each byte, so that text in any encoding comes out as it went in.
    const lines = Buffer.from(chunk).toString('latin1').split('\n');
    const text = lines.map((line, index) => (index === 0 && midLine ? line : colourLine(line))).join('\n');
    if (chunk.length > 0) midLine = lines.at(-1) !== '';
    return sink(Buffer.from(text, 'latin1'));
  };
}
