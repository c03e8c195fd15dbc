/** A list of numbers for each index: `items[starts[i]]` up to `items[starts[i + 1]]`. */
export interface Lists {
  readonly starts: Int32Array;
  readonly items: Int32Array;
}

export const listOf = ({ starts, items }: Lists, index: number): Int32Array =>
  items.subarray(starts[index], starts[index + 1]);

export function listsOf<Owner>(owners: readonly Owner[], listFor: (owner: Owner) => readonly number[]): Lists {
  const starts = new Int32Array(owners.length + 1);
  const items: number[] = [];
  owners.forEach((owner, index) => {
    for (const item of listFor(owner)) items.push(item);
    starts[index + 1] = items.length;
  });
  return { starts, items: new Int32Array(items) };
}

/** A copy of `old` with new lists at some indexes. */
export function withLists(old: Lists, lists: readonly (readonly [index: number, list: readonly number[]])[]): Lists {
  const starts = new Int32Array(old.starts.length);
  const items = new Int32Array(lists.reduce((room, [, list]) => room + list.length, old.items.length));
  let [next, length] = [0, 0];
  for (const [index, list] of [...lists.toSorted(([a], [b]) => a - b), [starts.length - 1, []] as const]) {
    const unchanged = old.items.subarray(old.starts[next], old.starts[index]);
    const shift = length - (old.starts[next] as number);
    for (; next <= index; next++) starts[next] = (old.starts[next] as number) + shift;
    items.set(unchanged, length);
    items.set(list, length + unchanged.length);
    length += unchanged.length + list.length;
  }
  return { starts, items: items.subarray(0, length) };
}

/** Whether the list at `index` has an item whose mark is set. */
export function hasMarked({ starts, items }: Lists, index: number, marks: Uint8Array): boolean {
  for (let i = starts[index] as number; i < (starts[index + 1] as number); i++)
    if (marks[items[i] as number]) return true;
  return false;
}

/** The indexes whose marks are 1. */
export function marked(marks: Uint8Array): number[] {
  const indexes: number[] = [];
  for (let index = marks.indexOf(1); index >= 0; index = marks.indexOf(1, index + 1)) indexes.push(index);
  return indexes;
}

/** Texts with no NUL, as bytes. */
export const joinTexts = (texts: readonly string[]): Uint8Array => Buffer.from(texts.join('\0'));

export const splitTexts = ({ buffer, byteOffset, length }: Uint8Array): string[] =>
  length === 0 ? [] : Buffer.from(buffer, byteOffset, length).toString().split('\0');
