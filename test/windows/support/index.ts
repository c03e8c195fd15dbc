import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { test as anyTest, inject, onTestFinished } from 'vitest';
import { BIN, Project, Run, until } from '../../support/index.ts';
import type { RunOptions, Tree } from '../../support/project.ts';
import { windowsPath } from './wine.ts';

export { UNDER_WINE, windowsPath } from './wine.ts';

const server = inject('windows');

/** Skips where there is neither Windows nor Wine. */
export const test = anyTest.skipIf(!server);

/** A project whose processes run in Windows' Node. `stop()` kills one outright. A `cwd` may be any Windows path. */
class WindowsProject extends Project {
  override spawn(...words: (string | RunOptions)[]): Run {
    const { cwd = windowsPath(this.root), env } = words.find((each) => typeof each === 'object') ?? {};
    const args = words
      .filter((each) => typeof each === 'string')
      .slice(1)
      .map((word) => (word === BIN ? windowsPath(BIN) : word));
    const own = { LOCALAPPDATA: windowsPath(server.folder), ...env };
    const TEST_REQUEST = JSON.stringify({ secret: server.secret, args, cwd, env: own });
    const client = [process.execPath, join(import.meta.dirname, 'client.cjs'), server.port];
    const run = new Run(client, this.outside, { TEST_REQUEST });
    this.runs.push(run);
    return run;
  }
}

export function project(tree: Tree, script?: string): Project {
  const made = new WindowsProject(tree);
  onTestFinished(() => made.dispose());
  return script === undefined ? made : made.script(script);
}

/**
 * A program that prints `ready` and runs until it is ended, behind the batch file `hang.cmd`. Each one holds a
 * connection to the test, which shows whether it is alive.
 */
export async function hangingProgram() {
  const sockets: Socket[] = [];
  const listener = createServer((socket) => sockets.push(socket.on('error', () => {}).resume()));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    listener.close();
  });
  return {
    files: {
      'hang.cmd': '@node "%~dp0hang.cjs" %*\r\n',
      'hang.cjs': `if (process.argv[2]) require('fs').writeFileSync(process.argv[2], 'half');
        require('net').connect(${listener.address().port}, '127.0.0.1', () => console.log('ready'));`,
    },
    started: (count = 1) => until(() => sockets.length >= count),
    ended: () => until(() => sockets.length > 0 && sockets.every((socket) => socket.destroyed)),
  };
}
