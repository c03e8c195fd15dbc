import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, release, totalmem, type } from 'node:os';
import { CASES, type Case, type Target } from './cases.ts';
import type { Results, Sample } from './timing.ts';
import { JAKE, WIREIT } from './tools.ts';
import { installed } from './workspace.ts';

type All = ReadonlyMap<string, Results>;

export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  return `${[header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`;
}

export function duration({ ms }: Sample): string {
  return ms < 1000 ? `${ms.toFixed(ms < 100 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

export const memory = ({ mib }: Sample): string => (mib === undefined ? '' : `${Math.round(mib)} MiB`);
const titleOf = (id: string): string => (CASES[id] as Case).title;

export function setting(tools: readonly string[]): string {
  const firstLine = (program: string) => spawnSync(program, ['--version']).stdout?.toString().split('\n')[0];
  const packages = [JAKE, WIREIT].filter(([name]) => tools.includes(name));
  const versions = packages.map(([name, range]) => {
    return `${name} ${JSON.parse(readFileSync(`${installed(name, range)}/${name}/package.json`, 'utf8')).version}`;
  });
  const hardware = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const software = [`Node ${process.versions.node}`, `ninja ${firstLine('ninja')}`, firstLine('make'), ...versions];
  return `${hardware}, ${type()} ${release()}. ${software.join(', ')}.\nMedians with \`-j2\` and NODE_EXTRA_CA_CERTS unset.\n`;
}

/** The target in words, what was measured, and whether it is met. */
function judge(target: Target, id: string, all: All): string[] {
  const ours = all.get(id)?.get(('by' in target && target.by) || 'tsbuild') as Sample;
  const verdict = (met: boolean) => (met ? 'met' : '**missed**');
  if ('mib' in target) return [`at most ${target.mib} MiB`, memory(ours), verdict(Number(ours.mib) <= target.mib)];
  const theirs = all.get(target.in ?? id)?.get(target.of);
  const wanted = `${target.by ? `${target.by}: ` : ''}at most ${target.times} × ${target.called ?? target.of}`;
  if (!theirs) return [wanted, duration(ours), 'nothing to compare with'];
  const ratio = ours.ms / theirs.ms;
  const measured = `${ratio.toFixed(2)} × (${duration(ours)} against ${duration(theirs)})`;
  return [wanted, measured, verdict(ratio <= target.times)];
}

export function targetTable(all: All): string {
  const rows = [...all.keys()].flatMap((id) =>
    (CASES[id]?.targets ?? []).map((target) => [titleOf(id), ...judge(target, id, all)]),
  );
  return table(['case', 'target', 'measured', 'result'], rows);
}

function byTool(all: All, tools: readonly string[], cell: (sample: Sample, results: Results) => string): string {
  const rows = [...all].map(([id, results]) => {
    const cells = tools.map((tool) => {
      const sample = results.get(tool);
      return sample ? cell(sample, results) : results.has(tool) ? 'over a minute' : '';
    });
    return [titleOf(id), ...cells];
  });
  return table(['case', ...tools], rows);
}

/** Each other tool's time comes with its ratio to tsbuild's. */
export function timeTable(all: All, tools: readonly string[]): string {
  return byTool(all, tools, (sample, results) => {
    const ours = results.get('tsbuild') as Sample;
    return sample === ours ? duration(sample) : `${duration(sample)} (${(sample.ms / ours.ms).toFixed(2)} ×)`;
  });
}

export const memoryTable = (all: All, tools: readonly string[]): string => byTool(all, tools, memory);
