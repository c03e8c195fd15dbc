import { existsSync, realpathSync } from 'node:fs';
import { dirname, resolve } from '../os/paths.ts';
import { isPrivate, socketFolder, socketPath } from '../protocol/address.ts';

/**
 * The socket of the nearest server above the place that the command line points to. It is only a guess: the server
 * parses the words properly, and declines if the root is not its own.
 */
export function findServer(argv: readonly string[]): string | undefined {
  const sockets = socketFolder(process.env);
  if (argv.includes('--no-server') || argv.includes('--stop-server') || !isPrivate(sockets)) return undefined;
  const [script] = valuesOf(argv, /^(?:-f|--file)=?(.*)/s).slice(-1);
  const start = resolve(...valuesOf(argv, /^(?:-C|--directory)=?(.*)/s), script ? dirname(script) : '.');
  for (let folder = realpathSync.native(start); ; folder = dirname(folder)) {
    const path = socketPath(sockets, folder);
    if (existsSync(path)) return path;
    if (folder === dirname(folder)) return undefined;
  }
}

function valuesOf(argv: readonly string[], flag: RegExp): string[] {
  return argv.flatMap((word, index) => {
    const attached = word.startsWith('--filter') ? undefined : flag.exec(word)?.[1];
    return attached === undefined ? [] : attached || (argv[index + 1] ?? []);
  });
}
