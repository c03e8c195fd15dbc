/** What the models' generators share. */
import fc from 'fast-check';

export type Value<Of> = Of extends fc.Arbitrary<infer Each> ? Each : never;

export const pick = fc.nat(11);
export const rarely = fc.constantFrom(false, false, false, true);
export const ofKind = <Kind extends string>(...kinds: Kind[]) => fc.constantFrom(...kinds);
export const record = <Shape>(shape: { [Key in keyof Shape]: fc.Arbitrary<Shape[Key]> }) =>
  fc.record(shape, { noNullPrototype: true });

/** The item that a generated number stands for. */
export const choose = <Item>(items: readonly Item[], number: number): Item | undefined => items[number % items.length];
