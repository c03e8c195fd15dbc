import type { Run } from '../../support/run.ts';

/** The text of an executable that runs a shell line and is given no file. */
export const sh = (line: string, output = 'none') =>
  `executable('sh', { args: ['-c', ${JSON.stringify(line)}], output: '${output}' })`;

/** A script with `discover`, in which each shell line is a chain that prints to `out/<name>`, or to a name with a slash. */
export function shellChains(lines: Record<string, string>, discover = 'true'): string {
  const chains = Object.entries(lines).map(
    ([name, line]) => `chain('${name}').run(${sh(line, 'stdout')}).to('${name.includes('/') ? name : `out/${name}`}');`,
  );
  return `configure({ discover: ${discover} });\n${chains.join('\n')}\n`;
}

/** Why each chain ran. */
export const reasons = (run: Run) =>
  Object.fromEntries(run.eventsOf('step-start').map(({ step, reason }) => [step.chain, reason.text]));
