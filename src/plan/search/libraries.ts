import type { Call, FileNode, Step } from '../../graph/model.ts';
import { basename, isAbsolute } from '../../os/paths.ts';
import type { Lookups } from './lookups.ts';
import { folderOf, ToolOptions } from './tool-options.ts';

const LIBRARY = /^lib(.+)\.(?:a|so|dylib|tbd)$/;
const FOLDER_OPTION = /^(?:-L|--library-path(?:=|$))/;
const STATIC = /^--?(?:static|static-pie|Bstatic|dn|non_shared)$/;
const DYNAMIC = /^--?(?:Bdynamic|dy|call_shared)$/;

/** Repeats the searches of one link. `discovered` is what the task read beyond its declared inputs. */
export function searchLibraries(lookups: Lookups, step: Step, call: Call, discovered: readonly FileNode[]): void {
  const options = new ToolOptions(lookups.graph, call);
  const ordered = options.folders(FOLDER_OPTION);
  const libraries = discovered.filter((file) => LIBRARY.test(basename(file.name)));
  const system = libraries.map(folderOf).filter(isAbsolute);
  const isNative = !step.machine?.remote && system.some((folder) => /^(?:\/usr)?\/lib/.test(folder));
  const builtIn = [
    ...new Set([...options.foldersInVariables('LIBRARY_PATH'), ...system, ...(isNative ? ['/usr/local/lib'] : [])]),
  ].filter((folder) => !ordered.includes(folder));

  const shared = libraries.some(({ name }) => /\.(?:dylib|tbd)$/.test(name)) ? ['tbd', 'dylib'] : ['so'];
  let isStatic = options.words.includes('-static');
  for (const [index, word] of options.words.entries()) {
    if (STATIC.test(word) || DYNAMIC.test(word)) isStatic = STATIC.test(word);
    const [, joined] = /^(?:-l|--library(?:=|$))(.*)/.exec(word) ?? [];
    const name = joined === '' ? options.words[index + 1] : joined;
    if (name === undefined) continue;
    const suffixes = isStatic ? ['a'] : [...shared, 'a'];
    const names = name.startsWith(':') ? [name.slice(1)] : suffixes.map((suffix) => `lib${name}.${suffix}`);
    lookups.search({ names }, { ordered, builtIn });
  }
  // The compiler adds libraries of its own, such as `-lc`.
  for (const file of libraries) {
    if (lookups.reached.has(file) || !system.includes(folderOf(file))) continue;
    const own = basename(file.name);
    const names = own.endsWith('.so') ? [own, own.replace(/so$/, 'a')] : [own];
    lookups.search({ names }, { ordered, builtIn });
  }
}
