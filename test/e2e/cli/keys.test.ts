import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { Terminal } from './terminal.ts';

const IDLE = /\(Enter rebuilds, q quits\)$/;
const COUNT = `chain('count', { default: true }).run(cmd\`sh -c 'echo ran >> ../runs'\`);`;

describe.skipIf(lacks('tmux'))('the keys under --watch', () => {
  test('Enter rebuilds, and q quits with 0 and the terminal as it was', async () => {
    const p = project({}, COUNT);
    const terminal = await Terminal.open(p);
    terminal.type('stty -g > ../before; tsbuild -w; echo status $?; stty -g | cmp - ../before && echo same', 'Enter');
    await terminal.shows(IDLE);
    terminal.type('', 'Enter');
    await terminal.shows(/quits\)\n\nran: count\n1 ran.*\n.*quits\)$/);
    expect(p.read('../runs')).toBe('ran\nran\n');
    terminal.type('q');
    await terminal.shows(/^status 0\nsame$/m);
  });

  test('a failure of many steps fits on the screen, in each round', async () => {
    const script = `for (let n = 0; n < 40; n++) chain().call(() => { throw new Error('bad'); }).to('out/' + n);`;
    const terminal = await Terminal.open(project({}, script));
    terminal.type('tsbuild -w', 'Enter');
    await terminal.shows(IDLE);
    terminal.type('', 'Enter');
    const [round] = await terminal.shows(/quits\)\n\n(.*\n)*39 more chains failed .*\n0 ran.*40 failed/);
    expect([round.match(/, failed$/gm)?.length, round.match(/^error:/gm)?.length]).toEqual([5, 1]);
  });

  test('Ctrl-Z suspends, fg resumes, and Ctrl-C exits 130', async () => {
    const p = project({}, COUNT);
    const terminal = await Terminal.open(p);
    terminal.type('tsbuild -w', 'Enter');
    await terminal.shows(IDLE);
    terminal.type('', 'C-z');
    await terminal.shows(/Stopped.*\n\$$/);
    terminal.type('fg; echo status $?', 'Enter');
    await terminal.shows(/^tsbuild -w$/m);
    terminal.type('', 'Enter');
    await expect.poll(() => p.read('../runs')).toBe('ran\nran\n');
    terminal.type('', 'C-c');
    await terminal.shows(/status 130$/m);
  });

  test('a step that has the terminal gets the keys', async () => {
    const p = project({ ask: '#!/bin/sh\nprintf "name? "; read name; echo "hello $name"' });
    const terminal = await Terminal.open(p.script(`chain('ask').run(cmd\`./ask\`, { terminal: true });`));
    terminal.type('tsbuild -w ask', 'Enter');
    await terminal.shows(/name\?$/);
    terminal.type('quentin', 'Enter');
    await terminal.shows(/name\? quentin\nhello quentin\n(.*\n)*.*quits\)$/);
  });

  test('in the background it builds on, and leaves the keyboard to the shell', async () => {
    const terminal = await Terminal.open(project({}, COUNT));
    terminal.type('tsbuild -w &', 'Enter');
    await terminal.shows(IDLE);
    terminal.type('jobs', 'Enter');
    await terminal.shows(/Running +tsbuild -w/);
  });
});
