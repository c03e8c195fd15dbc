import { isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A place in the user's code, as a stack that V8 formats only if somebody reads it. */
export interface Site {
  readonly stack?: string;
}

export interface Position {
  readonly file: string;
  readonly line: number;
}

type Translate = (line: number, column: number) => Position | undefined;

const compiledScripts = new Map<string, Translate>();

/** Registers how to map positions in a compiled script to positions in its sources. */
export function registerCompiledScript(file: string, translate: Translate): void {
  compiledScripts.set(file, translate);
}

/** Captures the line that called `callee`. It takes one frame only, because it runs for every chain. */
export function captureSite(callee: (...args: never[]) => unknown): Site {
  const site = {};
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 1;
  Error.captureStackTrace(site, callee);
  Error.stackTraceLimit = limit;
  return site;
}

const FRAME = /^\s+at (?:async )?(?:.*? \()??((?:file:\/\/|\/|[A-Za-z]:[\\/]|\\\\).*):(\d+):(\d+)\)?$/gms;
const ownFile = typeof __filename === 'string' ? __filename : '';

/** The innermost position in the user's own code. */
export function locate(site: Site | undefined): Position | undefined {
  let fallback: Position | undefined;
  for (const frame of String(site?.stack ?? '').split(/\n(?= {4}at )/)) {
    const [, name, line, column] = [...frame.matchAll(FRAME)][0] ?? [];
    if (name === undefined) continue;
    const file = name.startsWith('file://') ? fileURLToPath(name) : name;
    const translated = compiledScripts.get(file)?.(Number(line), Number(column));
    if (translated) return translated;
    if (file !== ownFile && !file.includes('node_modules')) fallback ??= { file, line: Number(line) };
  }
  return fallback;
}

/** `file:line`, relative to the root. */
export function describeSite(site: Site | undefined, root: string): string | undefined {
  const position = locate(site);
  if (!position) return undefined;
  return `${isAbsolute(position.file) ? relative(root, position.file).replaceAll(sep, '/') : position.file}:${position.line}`;
}
