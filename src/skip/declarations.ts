import { digestText } from '../fs/digest.ts';
import type { Script } from '../loader/load.ts';
import type { Chain } from '../script/chain.ts';

const known = new WeakMap<Script, string>();

/**
 * A digest of all that the script has declared, in its order. The same code can declare another graph from the same
 * files, as when reads finish in another order, so only an equal digest shows that a snapshot's indexes still apply.
 */
export function digestOfDeclarations(script: Script): string {
  const digest = known.get(script) ?? digestText(describe(script));
  known.set(script, digest);
  return digest;
}

function describe({ registry, observations }: Script): string {
  const parts: (string | number)[] = [];
  /** An object is written once and then by this number, since chains name each other and share their commands. */
  const numbers = new Map<object, number>();
  const write = (value: unknown): void => {
    if (typeof value === 'string') parts.push(value.length, value);
    else if (Array.isArray(value)) {
      parts.push('[');
      for (const item of value) write(item);
      parts.push(']');
    } else if (Object(value) === value) writeObject(value as object);
    else parts.push(String(value));
  };
  const writeObject = (value: object): void => {
    const number = numbers.get(value);
    if (number !== undefined) return void parts.push('#', number);
    numbers.set(value, numbers.size);
    if (value instanceof Uint8Array) write(digestText(value));
    else if (typeof value === 'function' || value instanceof RegExp) write(String(value));
    else write('toJSON' in value ? JSON.stringify(value) : Object.entries(value));
  };
  const writeChain = ({ name, options, sources, target, earlier, steps }: Chain): void => {
    write([name, options, sources, target, earlier, steps.length]);
    for (const { work, options, service, active } of steps) write([work, options, service, active]);
  };
  for (const chain of registry.chains) numbers.set(chain, numbers.size);
  for (const chain of registry.chains) writeChain(chain);
  write([registry.configuration, observations.assigned.map((name) => [name, process.env[name]])]);
  return parts.join('\0');
}
