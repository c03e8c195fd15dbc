import { findTool } from '../support/tools.ts';
import { CASES } from './cases.ts';
import { growth } from './growth.ts';
import { duration, memoryTable, setting, table, targetTable, timeTable } from './report.ts';
import type { Results } from './timing.ts';
import { TOOLS } from './tools.ts';
import { treeOf } from './tree.ts';
import { endure } from './watching.ts';
import { progress, SMOKE } from './workspace.ts';

const NAMES = [...Object.keys(CASES), 'watch-memory', 'growth'];
const USAGE = `usage: npm run bench -- [--ninja-only] [--smoke] [case…]

  case          any of ${NAMES.join(', ')};
                the start of a name selects all that match
  --ninja-only  leave out make, jake, wireit and the plain shells
  --smoke       tiny sizes, to try the benchmark itself

It needs Linux with cc, ninja, make, nginx, OpenSSH and strace. Markdown goes to stdout.`;

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

const args = process.argv.slice(2).filter((argument) => !['--smoke', '--ninja-only'].includes(argument));
const matching = (start: string): string[] =>
  NAMES.includes(start) ? [start] : NAMES.filter((name) => name.startsWith(start));
if (args.some((argument) => matching(argument).length === 0)) refuse(USAGE);
const chosen = new Set(args.length === 0 ? NAMES : args.flatMap(matching));
// A target that compares with another case needs that one too.
for (const id of chosen) for (const target of CASES[id]?.targets ?? []) if ('in' in target) chosen.add(`${target.in}`);

const tools = TOOLS.map((tool) => tool.name).slice(0, process.argv.includes('--ninja-only') ? 3 : undefined);
const needed = ['cc', 'ninja', 'make', ...(chosen.has('remote-cache') ? ['nginx'] : [])];
if (chosen.has('discover-lua') || chosen.has('discover-tsc')) needed.push('strace');
if (chosen.has('ssh-lua')) needed.push('sshd', 'ssh', 'ssh-keygen');
const missing = needed.filter((program) => !findTool(program));
if (missing.length > 0) refuse(`the benchmark needs ${missing.join(', ')}`);
process.on('SIGINT', () => process.exit(130));

/** One case that breaks does not cost the measurements of the others. */
async function attempt<T>(id: string, run: () => T | Promise<T>): Promise<T | undefined> {
  if (!chosen.has(id)) return undefined;
  progress(id);
  try {
    return await run();
  } catch (error) {
    console.log(`**${id} failed.**\n`);
    console.error(error);
    process.exitCode = 1;
    return undefined;
  }
}

console.log(`${SMOKE ? '**A smoke run at tiny sizes: its figures mean nothing.**\n\n' : ''}${setting(tools)}`);
const all = new Map<string, Results>();
for (const [id, { run }] of Object.entries(CASES)) {
  const results = await attempt(id, () => run(tools));
  if (!results) continue;
  all.set(id, results);
  for (const [tool, it] of results)
    progress(`  ${tool}: ${it ? `${duration(it)}, runs: ${it.runs}` : 'over a minute'}`);
}
if (all.size > 0) {
  console.log(`## Targets\n\n${targetTable(all)}`);
  console.log(`## Time\n\nIn brackets: the ratio to tsbuild's time.\n\n${timeTable(all, tools)}`);
  console.log(`## Peak memory\n\nOf the largest process, which may be a compiler.\n\n${memoryTable(all, tools)}`);
}
const rows = await attempt('watch-memory', () => endure(treeOf('tsbuild', 1000)));
if (rows) {
  const header = ['1,000 sources', 'first quarter', 'second', 'third', 'last'];
  console.log(`## A long \`--watch\`\n\nMedian resident memory and open files.\n\n${table(header, rows)}`);
}
const sizes = await attempt('growth', growth);
if (sizes) console.log(`## Growth\n\n${table(['sources', 'full build', 'no-op', 'one file changed'], sizes)}`);
