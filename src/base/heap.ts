/** A binary heap: the item that goes first is on top. */
export class Heap<Item> {
  private readonly items: Item[] = [];

  constructor(private readonly goesFirst: (a: Item, b: Item) => boolean) {}

  get top(): Item | undefined {
    return this.items[0];
  }

  push(item: Item): void {
    const { items } = this;
    let at = items.length;
    for (let parent = (at - 1) >> 1; at > 0 && this.goesFirst(item, items[parent] as Item); parent = (at - 1) >> 1) {
      items[at] = items[parent] as Item;
      at = parent;
    }
    items[at] = item;
  }

  pop(): Item | undefined {
    const { items, top } = this;
    const last = items.pop() as Item;
    if (items.length === 0) return top;
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && this.goesFirst(items[child + 1] as Item, items[child] as Item)) child++;
      if (!this.goesFirst(items[child] as Item, last)) break;
      items[at] = items[child] as Item;
      at = child;
    }
    items[at] = last;
    return top;
  }
}
