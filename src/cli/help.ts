import { createParser } from './parse.ts';

const ABOUT = `A target is a chain's name or an output's path, and may hold * as in '*#test'. With none,
tsbuild builds the chains marked default, or else every chain that has an output. NAME=value
sets an environment variable. Words after -- go to the targets' steps that have passArgs.`;
const STATUS = '  0 done, 1 a step failed, 2 the call or the script is wrong, 128+N ended by signal N';

/** Prints `--help`. */
export function printHelp(): void {
  const parser = createParser();
  parser.globalCommand.helpCallback = (sections) => [
    ...sections.filter(({ title }) => title === 'Usage'),
    { body: ABOUT },
    ...sections
      .filter(({ title }) => title === 'Options')
      // cac says "default: true" of a flag that starts with `no-`, and means the opposite flag.
      .map(({ title, body }) => ({
        title,
        body: body.replace(/ +(\(default: true\))?$/gm, '').replace(' [REF]', '[=REF]'),
      })),
    { title: 'Exit status', body: STATUS },
  ];
  parser.outputHelp();
}
