import { checksumText } from '../base/checksum.ts';
import { BUILD_ID } from '../base/version.ts';
import { createStateFolder, removeFile, STATE_FOLDER, tryRead, tryStat, writeAtomically } from '../fs/operations.ts';
import { type Dependencies, isCurrent } from './dependencies.ts';
import type { ScriptPlace } from './find.ts';

/** A script and its local imports, as the body of one async function. */
export interface Compiled extends Dependencies {
  readonly code: string;
  readonly sourceMap: string;
  /** The root that it was compiled in. A moved project is compiled again, since other settings may lie above it. */
  readonly root: string;
  /** The imports that did not resolve to the very path that they spell: the importer, the specifier, the source. */
  readonly indirect: readonly (readonly string[])[];
  /** The absolute folders and the patterns of imports with a variable in their path, which bundle whatever matches. */
  readonly computed: readonly (readonly [folder: string, pattern: string])[];
  /** Whether `isCurrent` notices every change that would give another result. */
  readonly reusable: boolean;
}

export { isCurrent };

const cachePath = ({ root, name }: ScriptPlace): string => `${root}/${STATE_FOLDER}/${name}.compiled`;

export function readCompiled(place: ScriptPlace): Compiled | undefined {
  try {
    const text = tryRead(cachePath(place))?.toString() ?? '';
    const json = text.slice(text.indexOf('\n') + 1);
    if (!text.startsWith(`${BUILD_ID} ${checksumText(json)}\n`)) return undefined;
    const compiled: Compiled = JSON.parse(json);
    return compiled.root === place.root && isCurrent(place.root, compiled) ? compiled : undefined;
  } catch {
    return undefined;
  }
}

/** Saves the compiled script in `.tsbuild`. With `create` off, it does so only if that folder exists. */
export function saveCompiled(place: ScriptPlace, compiled: Compiled, create: boolean): void {
  if (!compiled.reusable) return;
  try {
    if (!create && !tryStat(`${place.root}/${STATE_FOLDER}`)) return;
    createStateFolder(place.root);
    const json = JSON.stringify(compiled);
    writeAtomically(cachePath(place), `${BUILD_ID} ${checksumText(json)}\n${json}`);
  } catch {
    // Only speed is lost. If the folder is unusable, the build says so.
  }
}

/** Removes the saved compilation, so that the next load compiles again. */
export function discardCompiled(place: ScriptPlace): void {
  try {
    removeFile(cachePath(place));
  } catch {
    // If the folder is unusable, the build says so.
  }
}

/** Only bundled files are compiled and tracked, and esbuild finds them by the literal parts of a path. */
export const COMPUTED_IMPORT_ADVICE =
  'to import by a computed path, spell out its folder and its ending: import(`./rules/${name}.ts`)';
