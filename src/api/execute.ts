import { checkOptions, checkValue, PATH } from '../base/check.ts';
import { ScriptError } from '../base/errors.ts';
import { buildGraph } from '../graph/build-graph.ts';
import { Chain, MapGroup } from '../script/chain.ts';
import { markUsed } from '../script/late.ts';
import { RUNNING_RULES, realFolder } from './call.ts';
import type { ExecuteOptions, Outputs } from './options.ts';

/**
 * Runs a chain, after the chains that it names, with no records: every active step runs.
 * Resolves to the paths that the chain yields. Rejects with a `StepError` if a step fails.
 */
export async function execute(chain: Chain, options: ExecuteOptions = {}): Promise<Outputs> {
  checkValue('the first argument of execute()', chain, ['a chain', (value) => value instanceof Chain]);
  const checked = checkOptions('execute()', options, { ...RUNNING_RULES, cwd: PATH });
  // The graph is made before the first await, since the caller may then switch steps on or off for its next call.
  const graph = buildGraph(realFolder(checked.cwd), [chain], process.env, { machine: checked.machine });
  if ([...graph.resolved.keys()].some((each) => each instanceof MapGroup))
    throw new ScriptError('execute() cannot run a chain that needs a glob().map()', { hints: ['use build()'] });
  markUsed(graph.resolved.keys());
  return (await import('./unrecorded.ts')).runUnrecorded(graph, chain, checked);
}
