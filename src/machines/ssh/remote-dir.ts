import { hostname } from 'node:os';
import { Readable } from 'node:stream';
import { quote } from '../../base/quote.ts';
import { digestText } from '../../fs/digest.ts';
import { basename } from '../../os/paths.ts';
import type { Host } from '../remote/host.ts';
import type { RemoteScript } from '../remote/run-script.ts';
import { STARTED } from '../remote/scripts.ts';
import { Disconnection } from '../remote/shell.ts';
import { formatManifest, type Manifest, parseManifest } from './manifest.ts';

const DEFAULT_DIR = '.cache/tsbuild/ssh';
const MOST_BUILDS_AT_ONCE = 64;

/** A transfer script failed on the host, as when its disk is full. */
export class TransferError extends Error {}

/**
 * The project's folder on the host, held by one connection at a time. It has:
 * - `tree`, the copies, each under its whole local path, so that every relative path leads where it does here;
 * - `lock`, a link to the id of the process that holds the folder;
 * - `ledger`, the manifest. It exists only between builds, so that `tree` is not trusted after a build broke off;
 * - `scratch`.
 */
export class RemoteDir {
  private constructor(
    private readonly host: Host,
    /** The absolute path on the host. */
    readonly folder: string,
    readonly manifest: Manifest,
  ) {}

  static async claim(host: Host, root: string, dir: string | undefined, signal: AbortSignal): Promise<RemoteDir> {
    const parent = quote((dir ?? DEFAULT_DIR).replace(/^~(\/|$)/, '').replace(/^(?!\/)/, './'));
    const name = `${basename(root).replace(/\W+/g, '_').slice(0, 40)}-${digestText(hostname() + root).slice(0, 10)}`;
    const chunks: Uint8Array[] = [];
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
      if [ -f ledger ] && [ -d tree ]; then
        find tree ! -type d -newer ledger -exec rm -f {} +
        cat ledger
      else tsb_remove tree; fi
      tsb_remove ledger scratch; mkdir -p tree scratch
      printf '\\0'; find tree -print0`;
    await runOrThrow(host, script, { signal, stdout: (chunk) => void chunks.push(chunk) }).catch((error) => {
      throw error instanceof TransferError ? new Disconnection(`no place for copies: ${error.message}`) : error;
    });
    const [folder = '', saved = '', , ...listed] = Buffer.concat(chunks).toString().split('\0').slice(0, -1);
    const present = listed.map((path) => path.slice('tree'.length));
    return new RemoteDir(host, folder, parseManifest(saved, present));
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
    // It goes through stdin, since bash reads a script one byte at a time.
    const stdin = Readable.from([Buffer.from(formatManifest(this.manifest))]);
    return this.run('cat > ledger; rm -f lock', { stdin, signal });
  }
}

type Streams = Pick<RemoteScript, 'signal'> & Partial<Pick<RemoteScript, 'stdin' | 'stdout' | 'stderr'>>;

/** Removes trees, even those in which a tool has made folders read-only. */
const REMOVE = 'tsb_remove() { rm -rf "$@" 2>/dev/null || { chmod -R u+rwx "$@" || :; rm -rf "$@"; }; }';

async function runOrThrow(host: Host, script: string, streams: Streams): Promise<void> {
  let errorText = '';
  const { status } = await host.run({
    stdout: () => {},
    ...streams,
    text: `${REMOVE}; set -e; tsb_say ${STARTED}\n${script}`,
    stderr: (chunk) => {
      errorText = (errorText + Buffer.from(chunk)).slice(0, 2000);
      return streams.stderr?.(chunk);
    },
  });
  streams.signal.throwIfAborted();
  if (status !== 0) throw new TransferError(errorText.match(/^\D.*/m)?.[0] ?? `a script exited with code ${status}`);
}
