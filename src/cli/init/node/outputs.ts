import { posix } from 'node:path';
import type Micromatch from 'micromatch';
import { files } from '../../../index.ts';
import { isRecord, recordOf } from '../../../npm/formats.ts';
import { isNegation, isPattern } from '../../../npm/outputs.ts';
import { type Member, reach } from '../../../npm/packages.ts';
import type { Tree } from './tree.ts';

/** Where tools write unless told otherwise, and the variables that they put into what they write. */
const TOOLS: readonly [command: RegExp, outputs: string[], variables?: string][] = [
  [/\bvite build\b/, ['dist/'], 'VITE_*'],
  [/\bastro build\b/, ['dist/', '.astro/'], 'PUBLIC_*'],
  [/\b(?:tsup|tsdown|unbuild|microbundle|webpack|(?:parcel|nest|ng|rsbuild|rslib|ncc) build)\b/, ['dist/']],
  [/\bnext build\b/, ['.next/', '!.next/cache', 'out/'], 'NEXT_PUBLIC_*'],
  [/\bnux[ti] (?:build|generate)\b/, ['.output/', '.nuxt/'], 'NUXT_*'],
  [/\breact-scripts build\b/, ['build/'], 'REACT_APP_*'],
  [/\b(?:docusaurus|remix|react-router) (?:vite:)?build\b/, ['build/']],
  [/\bstorybook build\b|\bbuild-storybook\b/, ['storybook-static/']],
];
const OUTPUT_FLAG =
  /(?:^|\s)(?:--(?:out-?dir|out-?file|dist-dir|declarationDir|dir|file)|-[do])[ =]["']?([^\s"';&|]+)/gi;
const ENTRY_FIELDS = ['main', 'module', 'types', 'typings', 'browser', 'unpkg', 'bin', 'exports'];
const USUAL = ['dist/', 'build/', 'lib/', 'out/', 'es/', 'esm/', 'cjs/', '.svelte-kit/'];

const textsIn = (value: unknown): string[] =>
  isRecord(value) || Array.isArray(value)
    ? Object.values(value).flatMap(textsIn)
    : typeof value === 'string'
      ? [value]
      : [];

/** The part of a path or pattern before the first name with a wildcard. */
export function baseOf(output: string): string {
  const names = output.split('/');
  const first = names.findIndex(isPattern);
  return posix.join(...names.slice(0, first < 0 ? undefined : first), '.');
}

export const isWithin = (path: string, folder: string): boolean => `${path}/`.startsWith(`${posix.join(folder, '.')}/`);

/** The text of a script, of its hooks and of the package's other scripts that it names. */
function commandsOf({ scripts }: Member, script: string): string {
  const named = (name: string): string[] => {
    const words = (scripts.get(name) ?? '').match(/\b(?:npm|pnpm|yarn|bun|run-[sp]|npm-run-all)\b[^;&|]*/g) ?? [];
    const given = words.flatMap((each) => each.split(/[\s"']+|^npm:/));
    const isGiven = (each: string): boolean =>
      given.some((word) => word === each || (/.\*$/.test(word) && each.startsWith(word.replace(/\*+$/, ''))));
    return [`pre${name}`, `post${name}`, ...[...scripts.keys()].filter(isGiven)].filter((each) => scripts.has(each));
  };
  return [...reach([script], named)].map((name) => scripts.get(name)).join('\n');
}

/** The variables that the script's tools put into their outputs. */
export const variablesOf = (member: Member, script: string): string[] =>
  TOOLS.flatMap(([command, , variables]) => (variables && command.test(commandsOf(member, script)) ? variables : []));

/** The tsconfig files that a script's `tsc -b` builds, from the root. */
export function projectsOf(tree: Tree, member: Member, script: string): string[] {
  return [...commandsOf(member, script).matchAll(/\btsc (?:-b|--build)\b([^;&|\n]*)/g)].flatMap(([, words = '']) => {
    const named = words.split(/[\s"']+/).filter((word) => /^[^-]/.test(word));
    return (named.length > 0 ? named : ['.'])
      .map((each) => posix.join(member.dir, each, each.endsWith('.json') ? '' : 'tsconfig.json'))
      .filter(tree.has);
  });
}

/** The folders that tsc writes for these tsconfig files and their references, from the root. */
export function tscFolders(tree: Tree, configs: readonly string[]): string[] {
  return [...reach(configs, (each) => tree.references(each))].flatMap((config) => {
    const { outDir, declarationDir, noEmit } = recordOf(tree.tsconfig(config).compilerOptions);
    return noEmit ? [] : textsIn([outDir, declarationDir]).map((each) => posix.join(config, '..', each, '/'));
  });
}

/** Whether git tracks a file that this output of the package covers. */
export function coversTracked(tree: Tree, dir: string, output: string): boolean {
  if (isNegation(output)) return false;
  const tracked = tree
    .trackedIn(posix.join(dir, baseOf(output)))
    .filter((each) => !/\/\.(?:git)?(?:keep|ignore)$/.test(each));
  const micromatch: typeof Micromatch = require('micromatch');
  const matches = (file: string): boolean => micromatch.isMatch(posix.relative(dir, file), output, { dot: true });
  return isPattern(output) ? tracked.some(matches) : tracked.length > 0;
}

/** What a script seems to write, from its package's folder. Nothing that may be hand-written is among it. */
export function inferOutputs(tree: Tree, member: Member, script: string): string[] {
  const { dir, manifest } = member;
  const at = (path: string): string => posix.join(dir, path);
  const commands = commandsOf(member, script);
  const isFree = (path: string): boolean =>
    !/^(?:\.{0,2}\/|node_modules\b|\.$)|[$!]/.test(path) && !isPattern(path) && !coversTracked(tree, dir, path);
  const isIgnored = (path: string): boolean => isFree(path) && tree.isIgnored(at(path));
  /** The outermost folder on the way to a file that can hold no source, or else the file if git ignores it. */
  const around = (given: string): string[] => {
    const path = posix.normalize(given);
    const folders = [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index + 1));
    const isUnmade = (folder: string): boolean => isFree(folder) && !tree.exists(at(folder));
    return [folders.find((each) => isIgnored(each) || isUnmade(each)) ?? (isIgnored(path) ? path : [])].flat();
  };

  const configs = /\b(?:tsc|tsgo|rollup)\b/.test(commands)
    ? files('tsconfig*.json', { dir: `${tree.root}/${dir}` })
    : [];
  const flagged = [...commands.matchAll(OUTPUT_FLAG)].map(([, path = '']) =>
    posix.join(path, /\w\.\w+$/.test(path) ? '' : '/'),
  );
  const told = [
    ...TOOLS.flatMap(([command, outputs]) => (command.test(commands) ? outputs : [])),
    ...tscFolders(tree, configs.map(at)).map((each) => `${posix.relative(dir, each)}/`),
  ];
  const found = [
    ...told.filter((each) => isNegation(each) || isFree(each)),
    ...[...flagged, ...textsIn(ENTRY_FIELDS.map((field) => manifest[field]))].flatMap(around),
    ...textsIn(manifest.files).flatMap((each) =>
      /\.\w+$/.test(each) ? [] : [posix.join(baseOf(each), '/')].filter(isIgnored),
    ),
  ];
  // The bare word `build` is mostly a tool's command, and no folder.
  const mentioned = (folder: string): boolean =>
    commands.split(/[\s"'=]+(?:\.\/)?/).some((word) => word !== 'build' && isWithin(word, folder));
  const usual = [
    ...USUAL.filter((each) => isIgnored(each) && (tree.exists(at(each)) || mentioned(each))),
    ...['dist/'].filter((each) => isFree(each) && mentioned(each)),
  ];
  return outermost([...found, ...usual]);
}

/** Without repeats, and without what lies in a folder of the list. */
export function outermost(outputs: readonly string[]): string[] {
  const all = [...new Set(outputs)];
  return all.filter((each) => !all.some((other) => other !== each && other.endsWith('/') && isWithin(each, other)));
}
