import fc from 'fast-check';
import { expect, test } from 'vitest';
import { listsOf, withLists } from '../../../src/base/lists.ts';

test('replacing some lists gives what listing them all afresh does', () => {
  const list = fc.array(fc.nat(99), { maxLength: 4 });
  const property = fc.property(fc.array(fc.tuple(list, fc.option(list))), (pairs) => {
    const old = listsOf(pairs, ([before]) => before);
    const news = pairs.flatMap(([, after], index) => (after ? [[index, after]] : [])).reverse();
    expect(withLists(old, news)).toEqual(listsOf(pairs, ([before, after]) => after ?? before));
  });
  fc.assert(property, { seed: 1 });
});
