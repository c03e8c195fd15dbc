import { mkdirSync, readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { spawn } from '@lydell/node-pty';
import { expect, test } from 'vitest';
import { BIN, CACHE, type Project, project, REPOSITORY, until } from '../../support/index.ts';

/** The lines that a terminal is left showing, once the progress bar has erased itself. Blank lines are left out. */
function screenOf(bytes: string): string[] {
  const rows = [''];
  let [row, column] = [0, 0];
  for (const piece of bytes.split(new RegExp(`(${'\x1b'}\\[[\\d;?]*[a-zA-Z]|\r|\n)`))) {
    const command = piece.startsWith('\x1b') ? piece.at(-1) : undefined;
    const before = rows[row].slice(0, column);
    if (piece === '\r') column = 0;
    else if (piece === '\n') rows[++row] ??= '';
    else if (command === 'A') row -= Number(piece.slice(2, -1) || 1);
    else if (command === 'C') column++;
    else if (command === 'J') rows.splice(row, rows.length, before);
    else if (!command) {
      column += piece.length;
      rows[row] = before + piece + rows[row].slice(column);
    }
  }
  return rows.filter((line) => line.trim());
}

const withoutTimes = (lines: string[]) => lines.map((line) => line.replace(/ in [\d.]+m?s$/, ' in TIME'));

/** tsbuild, running in a terminal. */
class Terminal {
  status: number | undefined;
  private bytes = '';
  private linesRead = 0;
  private readonly pty;

  constructor(p: Project, args: string[]) {
    const env = { PATH: process.env.PATH, TMPDIR: p.tmp, XDG_CACHE_HOME: CACHE, TEST_PROJECT: p.outside };
    this.pty = spawn(process.execPath, [BIN, ...args], { name: 'xterm', cols: 120, rows: 40, cwd: p.root, env });
    this.pty.onData((text) => {
      this.bytes += text;
    });
    this.pty.onExit(({ exitCode }) => {
      this.status = exitCode;
    });
  }

  /** The lines that are new since the last call, once tsbuild has ended or is waiting for changes. */
  async read(): Promise<string[]> {
    const unread = () => screenOf(this.bytes).slice(this.linesRead);
    const isIdle = () => unread().at(-1)?.startsWith('watching for changes') && this.bytes.endsWith('\n');
    await until(
      () => this.status !== undefined || isIdle(),
      () => `a pause after:\n${unread().join('\n')}`,
    );
    const lines = unread();
    this.linesRead += lines.length;
    return lines;
  }

  async quit(): Promise<void> {
    this.pty.write('q');
    await until(() => this.status !== undefined);
  }
}

// The page's conventions: "Create `file`:" and "Change `file`:" write the block that follows, and "You now have
// `file`:" compares it. A `console` block holds commands with their output, or more output of the running watcher.
// The installation, in the `sh` block, is left to the tests of the package.
const STEP = /(?:(Create|Change|You now have)\s`([^`]+)`:\n\n)?^```(\w+)\n(.*?)^```$|^Press `q` to quit/gms;

test('the tutorial does what it says, and the terminal shows what it shows', async () => {
  const page = readFileSync(join(REPOSITORY, 'docs/tutorial.md'), 'utf8');
  const p = project();
  const terminals: Terminal[] = [];
  for (const [, verb, file, language, body] of page.matchAll(STEP)) {
    if (verb === 'You now have') expect(p.read(file)).toBe(body);
    else if (verb) {
      expect(p.exists(file), `${verb} ${file}`).toBe(verb === 'Change');
      // The file is saved in one piece, so that the watcher sees one change.
      p.write('../saved', body);
      mkdirSync(dirname(p.path(file)), { recursive: true });
      renameSync(p.path('../saved'), p.path(file));
    } else if (language === 'console') {
      for (const part of body.split(/^(?=\$ )/m)) {
        const shown = part.split('\n').filter(Boolean);
        const command = shown[0].startsWith('$ npx tsbuild') ? shown.shift() : undefined;
        // Live output would depend on how long a step takes.
        if (command) terminals.push(new Terminal(p, [...command.split(' ').slice(3), '--output=grouped']));
        expect(withoutTimes(await terminals.at(-1).read()), part).toEqual(withoutTimes(shown));
      }
    } else if (language) expect(language, `a block that the test does not run:\n${body}`).toBe('sh');
    else await terminals.at(-1).quit();
  }
  expect(terminals.length).toBe(page.match(/^\$ /gm).length);
  expect(terminals.map((terminal) => terminal.status)).toEqual(terminals.map(() => 0));
});
