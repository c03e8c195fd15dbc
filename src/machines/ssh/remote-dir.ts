import { hostname } from 'node:os';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { quote } from '../../base/quote.ts';
import { digestText } from '../../fs/digest.ts';
import { basename } from '../../os/paths.ts';
import type { Host } from '../remote/host.ts';
import type { RemoteScript } from '../remote/run-script.ts';
import { STARTED } from '../remote/scripts.ts';
import { Disconnection } from '../remote/shell.ts';
import { Ledger } from './ledger.ts';
import type { Manifest } from './manifest.ts';

const DEFAULT_DIR = '.cache/tsbuild/ssh';
const MOST_BUILDS_AT_ONCE = 64;
/** The most text that goes into a script. More goes through stdin, since bash reads a script one byte at a time. */
const MOST_IN_SCRIPT = 32_000;

/** A transfer script failed on the host, as when its disk is full. */
export class TransferError extends Error {}

/**
 * The project's folder on the host, held by one connection at a time. It has:
 * - `tree`, the copies, each under its whole local path, so that every relative path leads where it does here;
 * - `lock`, a link to the id of the process that holds the folder;
 * - `ledger`, the manifest. During a build it lies in `scratch`, so that `tree` is not trusted if the build breaks off;
 * - `scratch`.
 */
export class RemoteDir {
  private constructor(
    private readonly host: Host,
    /** The absolute path on the host. */
    readonly folder: string,
    private readonly ledger: Ledger,
  ) {}

  static async claim(host: Host, root: string, dir: string | undefined, signal: AbortSignal): Promise<RemoteDir> {
    const parent = quote((dir ?? DEFAULT_DIR).replace(/^~(\/|$)/, '').replace(/^(?!\/)/, './'));
    const name = `${basename(root).replace(/\W+/g, '_').slice(0, 40)}-${digestText(hostname() + root).slice(0, 10)}`;
    const script = `
      mkdir -p ${parent}; cd -P ${parent}
      tsb_n=0
      while tsb_n=$((tsb_n + 1)); tsb_dir=${name}-$(uname -n)-$tsb_n; [ $tsb_n -le ${MOST_BUILDS_AT_ONCE} ]; do
        mkdir -p -m 700 "$tsb_dir"
        if tsb_pid=$(readlink "$tsb_dir/lock") && ! kill -0 "$tsb_pid" 2>/dev/null; then rm -f "$tsb_dir/lock"; fi
        if ln -s ${host.supervisor.shell.pid} "$tsb_dir/lock"; then break; fi
      done
      [ $tsb_n -le ${MOST_BUILDS_AT_ONCE} ]; cd "./$tsb_dir"
      printf '%s\\0' "$PWD"
      [ -f ledger ] && [ -d tree ] || tsb_remove tree ledger
      tsb_remove scratch; mkdir -p tree scratch
      if [ -f ledger ]; then mv ledger scratch; cat scratch/ledger; fi`;
    const [folder = '', saved = ''] = (await askForPlace(host, script, signal)).split('\0');
    const list = 'find tree ! -type d -newer scratch/ledger -exec rm -f {} + -o -print0';
    const [listed, ledger] = await Promise.all([
      askForPlace(host, `cd ${quote(folder)}; if [ -f scratch/ledger ]; then ${list}; fi`, signal),
      // The ledger is parsed while the host lists its files.
      setImmediate().then(() => new Ledger(saved)),
    ]);
    ledger.keepOnly(
      listed
        .split('\0')
        .slice(1, -1)
        .map((path) => path.slice('tree'.length)),
    );
    return new RemoteDir(host, folder, ledger);
  }

  get manifest(): Manifest {
    return this.ledger.manifest;
  }

  /** The prefix that turns a local absolute path into the path of its copy. */
  get tree(): string {
    return `${this.folder}/tree`;
  }

  /** Runs a script in the folder. It stops at the first command that fails. */
  run(script: string, streams: Streams): Promise<void> {
    return runOrThrow(this.host, `cd ${quote(this.folder)}\n${script}`, streams);
  }

  /** Saves the manifest for the next build, and unlocks the folder. */
  release(signal: AbortSignal): Promise<void> {
    const addition = this.ledger.addition();
    if (addition === undefined || addition.length > MOST_IN_SCRIPT) {
      const stdin = Readable.from([Buffer.from(this.ledger.whole())]);
      return this.run('cat > ledger; rm -f scratch/ledger lock', { stdin, signal });
    }
    return this.run(`printf %s ${quote(addition)} >> scratch/ledger; mv scratch/ledger .; rm -f lock`, { signal });
  }
}

/** Runs a script that prepares the folder, and returns what it prints. */
async function askForPlace(host: Host, script: string, signal: AbortSignal): Promise<string> {
  const chunks: Uint8Array[] = [];
  await runOrThrow(host, script, { signal, stdout: (chunk) => void chunks.push(chunk) }).catch((error) => {
    throw error instanceof TransferError ? new Disconnection(`no place for copies: ${error.message}`) : error;
  });
  return Buffer.concat(chunks).toString();
}

type Streams = Pick<RemoteScript, 'signal'> & Partial<Pick<RemoteScript, 'stdin' | 'stdout' | 'stderr'>>;

/** Removes trees, even those in which a tool has made folders read-only. */
const REMOVE = 'tsb_remove() { rm -rf "$@" 2>/dev/null || { chmod -R u+rwx "$@" || :; rm -rf "$@"; }; }';

async function runOrThrow(host: Host, script: string, streams: Streams): Promise<void> {
  let errorText = '';
  const { status } = await host.run({
    stdout: () => {},
    ...streams,
    leavesNothing: true,
    text: `${REMOVE}; set -e; tsb_say ${STARTED}\n${script}`,
    stderr: (chunk) => {
      errorText = (errorText + Buffer.from(chunk)).slice(0, 2000);
      return streams.stderr?.(chunk);
    },
  });
  streams.signal.throwIfAborted();
  if (status !== 0) throw new TransferError(errorText.match(/^\D.*/m)?.[0] ?? `a script exited with code ${status}`);
}
