import { BIN, type Project } from '../../support/index.ts';

/** A script's way to join its inputs into its output. */
export const CAT = 'cmd`cat {in} > {out}`';

/** A script's way to run shell code, with the inputs and then the output as its arguments. */
export const shell = (code: string, options = ''): string =>
  `executable('sh', { args: ['-c', ${JSON.stringify(code)}, 'sh'], ${options} })`;

/** Builds with `--explain`, and gives `chain: reason` for each step that ran, sorted. */
export async function why(project: Project, ...args: Parameters<Project['run']>): Promise<string[]> {
  const { stderr } = await project.exec(process.execPath, BIN, '--explain', ...args);
  return [...stderr.matchAll(/^explain: (.*?)(?: \(.*?\))?: (.*)$/gm)]
    .map(([, chain, text]) => `${chain}: ${text}`)
    .sort();
}

/** The same, but it also makes sure that a second build runs nothing. */
export async function whyOnce(project: Project, ...args: Parameters<Project['run']>): Promise<string[]> {
  const reasons = await why(project, ...args);
  const again = await why(project, ...args);
  if (again.length > 0) throw new Error(`a second build ran ${again.join('; ')}`);
  return reasons;
}

/** Writes a file, and gives it back the mtime that it had, to the nanosecond. */
export async function writeUnseen(project: Project, name: string, content: string): Promise<void> {
  await project.exec('touch', '-r', name, '../time');
  project.write(name, content);
  await project.exec('touch', '-r', '../time', name);
}
