import { createRequire } from 'node:module';
import { isPureMember, watchedMember, watchedModule } from './impure.ts';
import type { Observer } from './observations.ts';
import { observedFs, pathOf } from './observed-fs.ts';

type Require = (specifier: string) => unknown;

/**
 * The stand-ins for Node's modules and globals that a script gets. They work like the real ones, and tell the
 * observer what the script looks at. The real ones are left alone, so packages and tsbuild itself are not observed.
 */
export class ObservedModules {
  private readonly made = new Map<string, object | undefined>();
  private readonly required = new Set<string>();
  private readonly envs = new WeakMap<object, object>();

  constructor(readonly observer: Observer) {}

  /** The stand-in for one of Node's modules, if it has one. */
  get(specifier: string): object | undefined {
    const name = String(specifier).replace(/^node:/, '');
    if (!this.made.has(name)) this.made.set(name, this.make(name, String(specifier)));
    return this.made.get(name);
  }

  /** The same, as an `import` gives it. */
  namespace(specifier: string): object | undefined {
    const module = this.get(specifier);
    if (!module) return undefined;
    const exported = Object.getOwnPropertyNames(module).map((name) => [
      name,
      { enumerable: Object.prototype.propertyIsEnumerable.call(module, name), get: () => Reflect.get(module, name) },
    ]);
    return Object.defineProperties({ default: module }, Object.fromEntries(exported));
  }

  /** The globals that have stand-ins, by name. */
  globals(): Record<string, unknown> {
    return {
      process: this.get('process'),
      // A proxy cannot be cloned.
      structuredClone: (...[value, ...rest]: Parameters<typeof structuredClone>) =>
        structuredClone(value === this.env() ? { ...this.env() } : value, ...rest),
    };
  }

  private make(name: string, specifier: string): object | undefined {
    if (name === 'fs' || name === 'fs/promises') return observedFs(process.getBuiltinModule(name), this.observer);
    if (name === 'process') return this.process();
    if (name !== 'module') return watchedModule(specifier, this.observer);
    const observed = (path: string | URL): Require => this.require(createRequire(path), true);
    return this.overlay(name, { createRequire: () => observed });
  }

  private require(original: Require, loadsFiles = false): Require {
    return new Proxy(original, {
      apply: (_, __, [specifier]) => {
        if (loadsFiles && /^\.\.?\//.test(specifier)) this.noteRequired(original as NodeJS.Require, specifier);
        return this.get(specifier) ?? original(specifier);
      },
      get: (_, key) => watchedMember(original, 'require', key, this.observer),
    });
  }

  /** A local file counts as read. An earlier evaluation's copy of it is dropped, since it may have changed. */
  private noteRequired(original: NodeJS.Require, specifier: string): void {
    const path = original.resolve(specifier);
    if (!this.observer.active || this.required.has(path)) return;
    this.required.add(path);
    this.observer.notePath(path, 'content');
    delete original.cache[path];
  }

  private process(): object {
    const getBuiltinModule = this.require(process.getBuiltinModule);
    const loadEnvFile = (path?: string): void => {
      this.observer.notePath(pathOf(path) ?? '.env', 'content');
      this.observer.noteImpure('calls process.loadEnvFile');
      process.loadEnvFile(path);
    };
    return this.overlay('process', {
      env: () => this.env(),
      getBuiltinModule: () => getBuiltinModule,
      loadEnvFile: () => loadEnvFile,
    });
  }

  /** A script may replace `process.env` as a whole, so each such object has a stand-in of its own. */
  private env(): object {
    const { env } = process;
    const observed = this.envs.get(env) ?? observedEnv(env, this.observer);
    this.envs.set(env, observed);
    return observed;
  }

  /** One of Node's modules, with some of its properties given by functions. */
  private overlay(name: string, replaced: Record<string, () => unknown>): object {
    const target = process.getBuiltinModule(name) as object;
    const noted = (key: string | symbol): string | symbol => {
      if (typeof key === 'string' && key !== '__esModule') this.observer.noteImpure(`uses ${name}.${key}`);
      return key;
    };
    return new Proxy(target, {
      get(_, key) {
        if (Object.hasOwn(replaced, key)) return replaced[key as string]?.();
        return Reflect.get(target, isPureMember(name, String(key)) ? key : noted(key));
      },
      set: (_, key, value) => Reflect.set(target, noted(key), value),
    });
  }
}

function observedEnv(env: NodeJS.ProcessEnv, observer: Observer): object {
  const noted = (key: string | symbol): string | symbol => {
    if (typeof key === 'string') observer.noteVariable(key);
    return key;
  };
  return new Proxy(env, {
    get: (_, key) => Reflect.get(env, noted(key)),
    has: (_, key) => Reflect.has(env, noted(key)),
    getOwnPropertyDescriptor(_, key) {
      if (typeof key === 'string' && !observer.isListing) observer.noteVariable(key);
      return Reflect.getOwnPropertyDescriptor(env, key);
    },
    ownKeys() {
      observer.noteAllVariables();
      return Reflect.ownKeys(env);
    },
    set(_, key, value) {
      if (typeof key === 'string') observer.noteAssignment(key);
      return Reflect.set(env, key, value);
    },
  });
}
