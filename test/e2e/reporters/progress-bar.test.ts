import fc from 'fast-check';
import stringWidth from 'string-width';
import { describe, expect, test } from 'vitest';
import { barLines } from '../../../src/report/bar-lines.ts';
import { lacks, project } from '../../support/index.ts';
import { Terminal } from '../cli/terminal.ts';

test('the bar shows done, total and time left, and the steps their times', () => {
  const running = ['a', 'b', 'c', 'd'].map((title) => ({ title, elapsed: 1234 }));
  expect(barLines({ done: 5, total: 10, remaining: 12_300 }, running, 31, 4)).toEqual([
    '[#####-----] 5/10, 12s left',
    '  1.2s  a',
    '  1.2s  b',
    '        and 2 more',
  ]);
});

test('no line is too wide and there are never too many, whatever the names and the window', () => {
  const step = fc.record({
    title: fc.string({ unit: fc.constantFrom('a', '語', '👩‍👩‍👧', 'e\u0301'), size: 'medium' }),
    elapsed: fc.nat(),
  });
  const size = fc.integer({ min: 1, max: 60 });
  const property = fc.property(fc.array(step), size, size, (running, columns, rows) => {
    const lines = barLines({ done: 3, total: 1000, remaining: 90_000 }, running, columns, rows);
    expect(lines.length).toBeLessThanOrEqual(rows);
    for (const line of lines) expect(stringWidth(line)).toBeLessThanOrEqual(columns);
  });
  fc.assert(property, { seed: 1 });
});

describe.skipIf(lacks('tmux'))('in a terminal', () => {
  test('it survives output, wide names and resizing, and leaves clean scrollback', async () => {
    const p = project();
    const [first, second] = [p.gate(), p.gate()];
    p.script(`const long = chain('語'.repeat(50)).run(${first});
      const talk = chain('talk').run(${second}).run(cmd\`seq 40\`);
      chain('all', { default: true }).after(long, talk);`);
    const terminal = await Terminal.open(p);
    terminal.type('tsbuild -j2', 'Enter');
    await terminal.shows(/^\[-+\] 0\/3\n( +\d+\.\ds {2}(語+…|talk \(gate\))\n?){2}$/m);
    second.open();
    await terminal.shows(/^40\n\n\[#+-+\] 2\/3\n +\d+\.\ds {2}語+…$/m);
    terminal.tmux('resize-window', '-x', '24');
    await terminal.shows(/^40\n\n2\/3\n +\d+\.\ds {2}語{7}…$/m);
    terminal.tmux('resize-window', '-x', '100');
    await terminal.shows(/^40\n\n\[#+-+\] 2\/3\n/m);
    first.open();
    await terminal.shows(/failed in .*\n\$$/);
    const numbers = Array.from({ length: 40 }, (_, i) => i + 1).join('\n');
    expect(terminal.text.replace(/in \S+\n/, 'in TIME\n')).toBe(
      `$ tsbuild -j2\ntalk (seq)\n${numbers}\n3 ran, 0 up to date, 0 failed in TIME\n$`,
    );
  });

  test('it leaves no scrollback from the top of the screen either', async () => {
    const p = project();
    const gate = p.gate();
    const terminal = await Terminal.open(p.script(`chain('wait').run(${gate});`));
    terminal.type('printf "\\033[H\\033[2J"; tsbuild wait', 'Enter');
    await terminal.shows(/0\/1\n.*wait/);
    gate.open();
    await terminal.shows(/1 ran/);
    expect(terminal.text).not.toContain('0/1');
  });

  test('under CI there are plain lines', async () => {
    const terminal = await Terminal.open(project({}, `chain('nap').run(cmd\`sleep 0.3\`);`));
    terminal.type('CI=1 tsbuild nap', 'Enter');
    await terminal.shows(/^\$ CI=1 tsbuild nap\n\[1\/1\] nap \(sleep\)\n1 ran/);
    expect(terminal.tmux('capture-pane', '-p', '-e')).not.toContain('\x1b');
  });
});
