import { didYouMean } from '../base/suggest.ts';

/** Other tools have these as subcommands, or as targets by custom. */
const MODES = ['clean', 'watch', 'list', 'help', 'version', 'init', 'graph', 'audit', 'compdb'];
const EVERYTHING = ['all', 'build', 'default'];
const LIST = 'tsbuild --list shows the targets';

/** What to do about a word that names no target. `onDisk` says that it is the path of something. */
export function targetAdvice(word: string, known: Iterable<string>, onDisk: boolean): string[] {
  if (MODES.includes(word)) return [`did you mean tsbuild --${word}?`];
  if (EVERYTHING.includes(word)) return ['tsbuild with no target builds the default ones', LIST];
  if (word.startsWith('-'))
    return ['words after -- go to a target with passArgs: true, and are targets if it has none'];
  const near = didYouMean(word, known) ?? LIST;
  return onDisk ? ['no chain makes it: name what is made from it', near] : [near];
}
