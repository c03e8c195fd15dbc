import { resolve } from 'node:path';
import { checksumText } from '../disk/checksum.ts';
import { createStateFolder, STATE_FOLDER, tryRead, tryStat, writeAtomically } from '../disk/operations.ts';
import { BUILD_ID } from '../version.ts';
import type { ScriptPlace } from './find.ts';
import { readSource } from './source-text.ts';

/** A script and its local imports, as the body of one async function. */
export interface Compiled {
  readonly code: string;
  readonly sourceMap: string;
  /** The text of each source by root-relative path. Comparing text cannot be fooled by a clock. */
  readonly sources: Readonly<Record<string, string>>;
  /** Likewise for the files that steer the compiler; `null` where one is absent. */
  readonly settings: Readonly<Record<string, string | null>>;
}

const cachePath = ({ root, name }: ScriptPlace): string => `${root}/${STATE_FOLDER}/${name}.compiled`;

/** Whether all that was compiled still reads the same. */
export function isCurrent(root: string, { sources, settings }: Pick<Compiled, 'sources' | 'settings'>): boolean {
  return Object.entries({ ...sources, ...settings }).every(
    ([name, text]) => (readSource(resolve(root, name)) ?? null) === text,
  );
}

export function readCompiled(place: ScriptPlace): Compiled | undefined {
  try {
    const text = tryRead(cachePath(place))?.toString() ?? '';
    const json = text.slice(text.indexOf('\n') + 1);
    if (!text.startsWith(`${BUILD_ID} ${checksumText(json)}\n`)) return undefined;
    const compiled: Compiled = JSON.parse(json);
    return isCurrent(place.root, compiled) ? compiled : undefined;
  } catch {
    return undefined;
  }
}

/** With `create` off, a root that was never built is left as it is. */
export function saveCompiled(place: ScriptPlace, compiled: Compiled, create: boolean): void {
  // An import with a variable in its path bundles whatever matches, which can change with no source changing.
  if (compiled.code.includes('__glob(')) return;
  try {
    if (!create && !tryStat(`${place.root}/${STATE_FOLDER}`)) return;
    createStateFolder(place.root);
    const json = JSON.stringify(compiled);
    writeAtomically(cachePath(place), `${BUILD_ID} ${checksumText(json)}\n${json}`);
  } catch {
    // Only speed is lost. If the folder is unusable, the build says so.
  }
}

/** Only what is bundled is compiled and tracked, and the bundler goes by the fixed parts of a path. */
export const COMPUTED_IMPORT_ADVICE =
  'to import by a computed path, spell out its folder and its ending: import(`./rules/${name}.ts`)';
