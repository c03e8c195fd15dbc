/**
 * A restored file gets the mode that running its step here would give. A mode that is just what the storer's umask
 * leaves of 666 or 777 was the default there, so the local umask applies. Any other was set on purpose, and stays.
 */
import type { Output, Variant } from './entry.ts';

/** Entries that do not give their umask are read as if they had the one of these that fits. */
const USUAL_UMASKS = [0o022, 0o002];

/** This process's umask. Node's only way to ask sets it for a moment, so that is done once. */
let known: number | undefined;
export function localUmask(): number {
  known ??= process.umask();
  return known;
}

function localMode(mode: number, umask: number | undefined): number {
  const full = mode & 0o100 ? 0o777 : 0o666;
  const wasDefault = (umask === undefined ? USUAL_UMASKS : [umask]).some((each) => (full & ~each) === mode);
  return wasDefault ? full & ~localUmask() : mode;
}

/** The variant's outputs, with the modes that they are to have here. */
export function withLocalModes({ outputs, umask }: Variant): Output[] {
  return outputs.map((output) =>
    output.kind === 'link' ? output : { ...output, mode: localMode(output.mode, umask) },
  );
}

/**
 * False if restoring would let more people read a file than could where it was stored. Under a strict umask, a key
 * that a tool has made private looks like any other file, so only running the step can tell its mode.
 */
export function hasKnownModes({ outputs, umask }: Variant): boolean {
  return outputs.every(
    (output) => output.kind === 'link' || (localMode(output.mode, umask) & ~output.mode & 0o044) === 0,
  );
}
