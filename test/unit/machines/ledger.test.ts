import { expect, test } from 'vitest';
import { Ledger } from '../../../src/machines/ssh/ledger.ts';

const FILES = ['/top', ...Array.from({ length: 20 }, (_, n) => `/app/it's\n${n}`)];
const [TOP, FIRST, SECOND] = FILES as [string, string, string];

function firstText(): string {
  const ledger = new Ledger('');
  for (const path of FILES) ledger.manifest.set(path, { content: `file - ${path}`, stamp: [1, 2.5, -1, 4] });
  expect(ledger.addition()).toBeUndefined();
  return ledger.whole();
}

function read(text: string, present = FILES): Ledger {
  const ledger = new Ledger(text);
  ledger.keepOnly(present);
  return ledger;
}

test('a build adds only what it changed, and the next one reads both parts', () => {
  const text = firstText();
  const ledger = read(text);
  ledger.manifest.set(FIRST, { content: 'file x new' });
  ledger.manifest.markNamed(SECOND);
  expect(ledger.addition()).not.toContain(TOP.slice(1));
  const { manifest } = read(text + ledger.addition());
  expect([TOP, FIRST, SECOND].map((path) => manifest.get(path))).toEqual([
    { content: 'file - /top', stamp: [1, 2.5, -1, 4], named: false },
    { content: 'file x new', named: false },
    { content: `file - ${SECOND}`, stamp: [1, 2.5, -1, 4], named: true },
  ]);
});

test('a copy that was deleted on either side is not trusted when a command has made the file again', () => {
  const text = firstText();
  const ledger = read(text, FILES.slice(1));
  ledger.manifest.delete(FIRST);
  expect([...read(text + ledger.addition()).manifest.doubtful].sort()).toEqual([FIRST, TOP]);
});

test.each([
  ['is cut short', (text: string) => `${text}\n[2,["/app"`],
  ['has another format', () => JSON.stringify([1, [TOP, { content: 'file - /top', stamp: '' }]])],
])('no copy is trusted if the text %s', (_, spoil) => {
  const ledger = read(spoil(firstText()));
  expect([ledger.manifest.doubtful.size, ledger.addition()]).toEqual([FILES.length, undefined]);
});

test('the text does not grow without end', () => {
  let text = firstText();
  for (let build = 0; build < 100; build++) {
    const ledger = read(text);
    ledger.manifest.set(FIRST, { content: `file - ${build}` });
    const addition = ledger.addition();
    text = addition === undefined ? ledger.whole() : text + addition;
  }
  expect(text.length).toBeLessThan(2 * firstText().length);
  expect(read(text).manifest.get(FIRST)?.content).toBe('file - 99');
});
