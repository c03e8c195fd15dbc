import { FOLDER } from '../../fs/file.ts';
import { walk } from '../../fs/walk.ts';
import { fileRefsOf } from '../../graph/arguments.ts';
import { type Call, type FileNode, nodeOf, type Step } from '../../graph/model.ts';
import { isAbsolute } from '../../os/paths.ts';
import { type Directive, directive, directivesOf } from './directives.ts';
import type { Lookups, Sought } from './lookups.ts';
import { folderOf, ToolOptions } from './tool-options.ts';

const QUOTE_FOLDER = /^-iquote/;
/** Also gfortran's modules, protoc's `--proto_path` and Sass's `--load-path`. */
const FOLDER_OPTION = /^(?:-[IJ]|--(?:include-directory|[a-z]+[-_]path)(?:=|$))/;
const SYSTEM_FOLDER = /^-isystem/;
const LAST_FOLDER = /^-idirafter/;
const FORCED_INCLUDE = /^--?(?:include|imacros)(?:=|$)/;
const PRECOMPILED = /^(?:-include-pch$|-fmodule-file=(?:[^=]*=)?)/;
const SYSTEM_VARIABLES = ['C_INCLUDE_PATH', 'CPLUS_INCLUDE_PATH', 'OBJC_INCLUDE_PATH'];
const USUAL_FOLDERS = ['/usr/local/include', '/usr/include'];
const SOURCE = /\.(?:c|cc|cpp|cxx|C|m|mm)$/;

/** A directive that spells out its header. */
type Include = Directive & { readonly name: string };

const isNamed = (each: Directive): each is Include => each.name !== undefined;
const isMacro = (each: Directive): boolean => each.name === undefined;

/** The folders that a compiler's command tells it to search, in its order. */
export function headerFolders(options: ToolOptions): { quote: string[]; angle: string[]; last: string[] } {
  const system = [...options.folders(SYSTEM_FOLDER), ...options.foldersInVariables(...SYSTEM_VARIABLES)];
  // A compiler ignores `-I` for a system folder.
  const plain = [...options.folders(FOLDER_OPTION), ...options.foldersInVariables('CPATH')].filter(
    (folder) => !system.includes(folder) && !USUAL_FOLDERS.includes(folder),
  );
  return { quote: options.folders(QUOTE_FOLDER), angle: [...plain, ...system], last: options.folders(LAST_FOLDER) };
}

/** Repeats the searches of one compile, from the directives in the files that it read. */
export class HeaderSearch {
  private readonly options: ToolOptions;
  private readonly folders: ReturnType<typeof headerFolders>;
  private readonly sources: readonly FileNode[];
  private readonly isGcc: boolean;
  private builtIn: readonly string[] = [];

  constructor(
    private readonly lookups: Lookups,
    private readonly step: Step,
    call: Call,
    /** What the task read beyond its declared inputs. */
    private readonly discovered: readonly FileNode[],
  ) {
    this.options = new ToolOptions(lookups.graph, call);
    this.folders = headerFolders(this.options);
    this.isGcc = call.options.depfile === 'gcc';
    const given = fileRefsOf(step.inputs).flatMap((place) => nodeOf(place) ?? []);
    this.sources = given.length > 0 ? given : [...lookups.read].filter(({ name }) => SOURCE.test(name));
  }

  run(): void {
    const { lookups, options } = this;
    const forced = options
      .values(FORCED_INCLUDE)
      .map((name) => directive(`"${name}"`, options.folder('.')))
      .filter(isNamed);
    const all = [...forced, ...this.includes()];
    const named = all.filter(isNamed);
    // The compiler's own folders show in the files that the command's folders do not lead to.
    const open = named.filter((include) => include.isNext || include.isTest || !this.search(include, 'listed'));
    this.builtIn = [...this.folders.last, ...this.inferBuiltIn(new Set(open.map(({ name }) => name)))];
    const listsAll = this.isGcc || this.builtIn.some(isAbsolute);
    for (const include of open) {
      const mayBeUnlisted = !listsAll && include.header.startsWith('<');
      this.search(include, include.isTest ? 'test' : mayBeUnlisted ? 'unlisted' : undefined);
    }
    this.searchForTheRest(all.filter(isMacro).map(({ from }) => from));
    for (const path of options.values(PRECOMPILED)) lookups.note(options.file(path));
    for (const include of forced) this.searchPrecompiled(include, true, ['.gch', '.pch']);
    for (const source of this.sources) {
      const own = directivesOf(source)
        .sought.filter(isNamed)
        .filter((each) => !each.isTest);
      for (const [index, include] of own.entries()) this.searchPrecompiled(include, index === 0, ['.gch']);
    }
  }

  /** Each once. A directive that names a macro also comes once for each header that the macro may stand for. */
  private includes(): Directive[] {
    const { lookups, options } = this;
    const found = new Map<string, Directive>();
    const add = (each: Directive): unknown => found.set(each.key, each);
    const files = [...lookups.read].filter((file) => lookups.isFile(file));
    for (const file of files) for (const each of directivesOf(file).sought) add(each);
    const computed = [...found.values()].filter(isMacro);
    if (computed.length > 0) {
      const defined = options.values(/^-D/).map((text) => /^(\w+)=(["<].+)/.exec(text)?.slice(1) ?? []);
      for (const [name, header = ''] of [...defined, ...files.flatMap((file) => directivesOf(file).macros)])
        for (const include of computed)
          if (include.header === name) add(directive(header, include.from, include.isTest, include.isNext));
    }
    return [...found.values()];
  }

  private search(include: Include, kind?: Sought['kind']): boolean {
    const names = [include.name];
    const { quote, angle } = this.folders;
    const ordered = include.header.startsWith('<') ? angle : [include.from, ...quote, ...angle];
    const { builtIn } = this;
    if (!include.isNext) return this.lookups.search({ names, kind }, { ordered, builtIn });
    // Where the search starts is not known, so a test counts in every folder.
    if (kind === 'test')
      return this.lookups.search({ names, kind }, { ordered: [], builtIn: [...ordered, ...builtIn] });
    return this.lookups.search({ names, kind: 'next' }, { ordered, builtIn });
  }

  /** What is left of a file's path without the longest name that was sought is a folder that was searched. */
  private inferBuiltIn(sought: ReadonlySet<string>): string[] {
    const { quote, angle } = this.folders;
    const found = new Set<string>();
    for (const file of this.discovered) {
      const { name } = file;
      if (this.lookups.reached.has(file)) continue;
      let slash = name.indexOf('/', 1);
      while (slash > 0 && !sought.has(name.slice(slash + 1))) slash = name.indexOf('/', slash + 1);
      if (slash > 0) found.add(name.slice(0, slash));
    }
    const outside = [...found].filter(isAbsolute);
    const isNative = outside.includes('/usr/include') || (this.isGcc && outside.length === 0);
    if (isNative && !this.step.machine?.remote) for (const folder of USUAL_FOLDERS) found.add(folder);
    return [...found].filter((folder) => !quote.includes(folder) && !angle.includes(folder));
  }

  /** A file that no directive names was included by a macro, or by another language. Its path tells what was sought. */
  private searchForTheRest(macroFolders: readonly string[]): void {
    const { lookups, builtIn, folders } = this;
    const named = [...folders.quote, ...folders.angle];
    const first = new Set([...macroFolders, ...this.sources.map(folderOf)]);
    for (const file of this.discovered.filter((each) => !lookups.reached.has(each))) {
      const fromDir = this.isGcc && !file.name.endsWith('.mod') ? [] : [this.options.folder('.')];
      for (const folder of [...named, ...builtIn]) {
        if (folder === '' ? isAbsolute(file.name) : !file.name.startsWith(`${folder}/`)) continue;
        const names = [folder === '' ? file.name : file.name.slice(folder.length + 1)];
        lookups.search({ names }, { ordered: [...fromDir, ...first, ...named], builtIn });
      }
    }
  }

  /**
   * A compiler takes `x.h.gch` for the first header of a source, and then lists neither it nor the headers in it.
   * An `#if` can make a later include the first, so one that led to no listed file is tried as well.
   */
  private searchPrecompiled(include: Include, isFirst: boolean, suffixes: readonly string[]): void {
    const { lookups, folders } = this;
    const { files } = lookups.graph;
    const { name } = include;
    const path = include.header.startsWith('<') ? folders.angle : [include.from, ...folders.quote, ...folders.angle];
    const end = path.findIndex((folder) => lookups.isFile(files.get(name, folder)));
    const tried = end < 0 ? path : path.slice(0, end + 1);
    const places = tried.flatMap((folder) => suffixes.map((suffix) => files.get(name + suffix, folder)));
    if (!isFirst && this.search(include)) return;
    for (const place of places) {
      // A folder of that name holds one precompiled header for each set of flags.
      if (lookups.sizeOf(place) === FOLDER)
        for (const file of walk(files, place, { followLinks: true })) lookups.note(file);
      else if (isFirst || lookups.isFile(place)) lookups.note(place);
    }
  }
}
