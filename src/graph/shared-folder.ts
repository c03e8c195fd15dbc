/** Steps that fill a chain's output folder one after another must rerun together, since a rerun starts by emptying it. */
import { relative, resolve } from '../os/paths.ts';
import { logsOf } from './calls.ts';
import type { Graph } from './graph.ts';
import { type Call, type FileNode, nodeOf, productsOf, type Step } from './model.ts';

/** The index of the first step that may write into the last one's output, or else of the last. */
export function firstToFill(graph: Graph, steps: readonly Step[]): number {
  const last = steps.length - 1;
  const output = steps[last]?.output;
  const folder = output && nodeOf(output);
  if (!folder) return last;
  const declaresNothing = (step: Step): boolean => {
    const logs = logsOf(graph, { steps: [step] });
    return step.patterns.length === 0 && productsOf(step).every((place) => logs.has(nodeOf(place)?.name ?? ''));
  };
  // Nothing says where a step with no output writes.
  const isFolder = graph.outputs.folders.has(folder);
  const afterOthers = isFolder
    ? steps.findLastIndex((step, index) => index < last && !declaresNothing(step)) + 1
    : last;
  const naming = steps.findIndex((step) => step.calls.some((call) => namesPathIn(graph, step, call, folder)));
  return naming < 0 ? afterOthers : Math.min(naming, afterOthers);
}

/** Whether the command runs in the folder or spells a path in it, even inside a line for a shell, but for its declared outputs. */
function namesPathIn({ root, files }: Graph, step: Step, { dir, head, tail }: Call, folder: FileNode): boolean {
  const from = resolve(root, dir);
  if (`${from}/`.startsWith(`${folder.path}/`)) return true;
  const declared = productsOf(step).map(nodeOf);
  const spelt = relative(from, folder.path);
  const texts = [...head, ...tail].flat().filter((word) => typeof word === 'string');
  return texts
    .flatMap((text) => [text, ...text.split(/[\s"'=<>;&|()]+/)])
    .map((word) => word.replace(/^\.\//, ''))
    .some(
      (word) =>
        [spelt, folder.path].some((path) => word.startsWith(`${path}/`)) && !declared.includes(files.get(word, dir)),
    );
}
