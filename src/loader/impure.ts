/** Notices when a script uses something whose effect or answer is not observed, such as the clock or a child process. */
import type { Observer } from './observations.ts';

const words = (text: string): ReadonlySet<string> => new Set(text.split(' '));

const PURE_GLOBALS = words(
  'Object Array String Number Boolean Symbol BigInt RegExp Map Set WeakMap WeakSet Promise Proxy Reflect JSON Math ' +
    'Iterator ArrayBuffer DataView Buffer URL URLSearchParams TextEncoder TextDecoder AbortController atob btoa ' +
    'parseInt parseFloat isNaN isFinite encodeURI encodeURIComponent decodeURI decodeURIComponent undefined NaN Infinity',
);
const PURE_MODULES = words(
  'path path/posix path/win32 url assert assert/strict querystring string_decoder buffer events zlib stream',
);
const PURE_MEMBERS: Readonly<Record<string, ReadonlySet<string>>> = {
  crypto: words('createHash createHmac hash'),
  os: words('platform arch type endianness'),
  util: words('format inspect isDeepStrictEqual promisify types'),
  module: words('createRequire builtinModules isBuiltin'),
  process: words('env cwd platform arch version versions execPath getBuiltinModule then'),
};

export const isPureMember = (module: string, member: string): boolean => PURE_MEMBERS[module]?.has(member) === true;

/**
 * The globals that a script's code spells. The `pure` ones are plain values. The `watched` ones are getters that give
 * the real thing and tell the observer.
 */
export function globalsOf(code: string, observer: Observer): { pure: Record<string, unknown>; watched: object } {
  const spelt = new Set(code.match(/[A-Za-z_$][\w$]*/g));
  const pure: Record<string, unknown> = {};
  const watched = Object.create(null);
  for (const name of Object.getOwnPropertyNames(globalThis)) {
    if (!spelt.has(name)) continue;
    const isPure = PURE_GLOBALS.has(name) || /^[A-Z]\w*(?:Error|\dArray)$|^Error$/.test(name);
    if (isPure && !(name === 'Math' && spelt.has('random'))) pure[name] = Reflect.get(globalThis, name);
    else
      Object.defineProperty(watched, name, {
        get() {
          observer.noteImpure(`uses ${name}`);
          return Reflect.get(globalThis, name);
        },
        set: (value) => Reflect.set(globalThis, name, value),
      });
  }
  return { pure, watched };
}

/** A function that works like `original`, and tells the observer when it is used. Merely importing it does not count. */
export function watchedFunction(original: object, name: string, observer: Observer): object {
  const note = (): void => observer.noteImpure(`calls ${name}`);
  return new Proxy(original, {
    apply(target, self, args) {
      note();
      return Reflect.apply(target as () => unknown, self, args);
    },
    get(target, key) {
      // `promisify` takes a variant of the function from a property.
      if (key !== 'name' && key !== 'length') note();
      return Reflect.get(target, key);
    },
  });
}

/** Gives a member of one of Node's modules, so that the observer learns of its use. */
export function watchedMember(module: object, name: string, key: string | symbol, observer: Observer): unknown {
  const value: unknown = Reflect.get(module, key);
  if (typeof key === 'symbol' || key === 'constants' || isPureMember(name, key)) return value;
  if (typeof value !== 'function' && typeof value !== 'object') return value;
  const own = Object.getOwnPropertyDescriptor(module, key);
  // A class must keep its identity, and a proxy may not replace a frozen property.
  if (typeof value === 'function' && /^[a-z]/.test(key) && (own?.configurable || own?.writable)) {
    if (!wrappers.has(observer)) wrappers.set(observer, new Map());
    const known = wrappers.get(observer) as Map<object, object>;
    if (!known.has(value)) known.set(value, watchedFunction(value, `${name}.${key}`, observer));
    return known.get(value);
  }
  observer.noteImpure(`uses ${name}.${key}`);
  return value;
}

const wrappers = new WeakMap<Observer, Map<object, object>>();

/** The stand-in for one of Node's modules that is not observed. Undefined for a pure module, and for a package. */
export function watchedModule(specifier: string, observer: Observer): object | undefined {
  const name = specifier.replace(/^node:/, '');
  if (PURE_MODULES.has(name)) return undefined;
  const module = process.getBuiltinModule(specifier);
  if (typeof module === 'object')
    return new Proxy(module, { get: (_, key) => watchedMember(module, name, key, observer) });
  observer.noteImpure(`imports '${specifier}'`);
  return undefined;
}
