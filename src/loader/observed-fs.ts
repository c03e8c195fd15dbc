import { constants, type Stats } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Question } from '../fs/observation.ts';
import { watchedMember } from './impure.ts';
import type { Observer } from './observations.ts';

/** What a function does with each of its first arguments. `open` reads or writes, as its flags say. */
type Use = Question | 'write' | 'open' | undefined;

/** The functions of `node:fs` that take paths, by their names without `Sync`. */
const USES = new Map<string, readonly Use[]>(
  (
    [
      ['readFile createReadStream openAsBlob', ['content']],
      ['readdir opendir', ['entries']],
      ['exists access stat lstat readlink', ['kind']],
      ['realpath', ['target']],
      ['open', ['open']],
      ['writeFile appendFile createWriteStream truncate mkdir rm rmdir unlink chmod utimes', ['write']],
      ['copyFile cp', ['content', 'write']],
      ['rename', ['write', 'write']],
      ['link symlink', [undefined, 'write']],
    ] as const
  ).flatMap(([names, uses]) => names.split(' ').map((name) => [name, uses] as const)),
);

/** Most scripts ask a `stat` only whether it is a folder. An edit concerns just those that look at these fields. */
const CHANGING_FIELD = /^(?:size|mode|[mc]time)/;
/** No observation holds the values of these fields. */
const UNOBSERVED_FIELD = /^(?:[ac]time|birthtime|[ug]id|ino|r?dev|nlink|bl)/;

/** `node:fs` or `node:fs/promises`, with functions that tell the observer their paths. */
export function observedFs(module: object, observer: Observer): object {
  const wrapped = new WeakMap<object, object>();
  return new Proxy(module, {
    get(_, key) {
      const value = Reflect.get(module, key);
      const name = String(key).replace(/Sync$/, '');
      if (key !== 'promises' && !(USES.has(name) && typeof value === 'function'))
        return watchedMember(module, 'fs', key, observer);
      if (!wrapped.has(value))
        wrapped.set(value, key === 'promises' ? observedFs(value, observer) : observedFunction(value, name, observer));
      return wrapped.get(value);
    },
  });
}

function observedFunction(original: (...args: unknown[]) => unknown, name: string, observer: Observer): object {
  return new Proxy(original, {
    get(_, key) {
      if (key === 'native' || typeof key === 'symbol') observer.noteImpure(`uses a variant of fs.${name}`);
      return Reflect.get(original, key);
    },
    apply(_, self, args: unknown[]) {
      if (!observer.active) return original.apply(self, args);
      const [first, second] = args;
      for (const [index, use] of (USES.get(name) ?? []).entries()) {
        const path = pathOf(args[index]);
        if (path === undefined) observer.noteImpure(`calls fs.${name} with no path`);
        if (path === undefined || use === undefined) continue;
        if (use === 'write' || (use === 'open' && opensToWrite(second))) observer.noteWrite(path);
        else observer.notePath(path, use === 'open' ? 'content' : use, Object(second).recursive === true);
        if (use === 'open') observer.noteImpure(`opens ${path}`);
        if (name === 'access' && typeof second === 'number' && second !== constants.F_OK)
          observer.notePremise(path, 'stats');
      }
      const path = name.endsWith('stat') ? pathOf(first) : undefined;
      if (path === undefined) return original.apply(self, args);
      return withResult(
        (given) => original.apply(self, given),
        args,
        (stats) => observedStats(stats, path, observer),
      );
    },
  });
}

/** Calls a function of any of the three styles, and passes its result through `change`. */
function withResult(
  call: (args: unknown[]) => unknown,
  args: unknown[],
  change: (result: unknown) => unknown,
): unknown {
  const done = args.at(-1);
  if (typeof done === 'function')
    return call(args.with(-1, (error: unknown, result: unknown) => (error ? done(error) : done(null, change(result)))));
  const result = call(args);
  return result instanceof Promise ? result.then(change) : change(result);
}

function observedStats(stats: unknown, path: string, observer: Observer): unknown {
  if (typeof stats !== 'object' || stats === null) return stats;
  return new Proxy(stats, {
    get(_, key) {
      if (CHANGING_FIELD.test(String(key))) observer.notePath(path, 'stats');
      // Observations go through a link, and so hold none of its own fields.
      const isOfLink = CHANGING_FIELD.test(String(key)) && (stats as Stats).isSymbolicLink();
      if (isOfLink || UNOBSERVED_FIELD.test(String(key))) observer.noteImpure(`uses the ${String(key)} of ${path}`);
      const value = Reflect.get(stats, key);
      // `isDirectory()` and its like read `mode`, which is not the script's own look at it.
      return typeof value === 'function' && key !== 'constructor' ? value.bind(stats) : value;
    },
  });
}

function opensToWrite(flags: unknown): boolean {
  if (typeof flags === 'number') return (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;
  return typeof flags === 'string' && /[wa]/.test(flags);
}

/** Undefined for a file descriptor, and for what Node is about to refuse. */
export function pathOf(argument: unknown): string | undefined {
  if (typeof argument === 'string' || Buffer.isBuffer(argument)) return String(argument);
  try {
    return argument instanceof URL ? fileURLToPath(argument) : undefined;
  } catch {
    return undefined;
  }
}
