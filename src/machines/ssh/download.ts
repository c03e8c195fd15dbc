import { quote } from '../../base/quote.ts';
import { Client } from '../remote/client.ts';
import { altered, isFile } from './manifest.ts';
import { type RemoteDir, TransferError } from './remote-dir.ts';

/** What to fetch once a command has ended. Paths are local, with links resolved. */
export interface DownloadRequest {
  readonly outputs: readonly string[];
  /** The inputs to check, since a copy that the command wrote to no longer equals the local file. */
  readonly inputs: readonly string[];
  /** A file in the remote directory that was created as the command started. */
  readonly startStamp: string;
}

/** Unpacks those of the outputs that exist into the local folder `staging`, each under its whole path. */
export async function download(remoteDir: RemoteDir, request: DownloadRequest, staging: string, signal: AbortSignal) {
  const inputs = request.inputs.filter((path) => isFile(remoteDir.manifest.get(path)));
  const words = (paths: readonly string[]): string => paths.map((path) => quote(`.${path}`)).join(' ');
  // The archive takes stdout, so the numbers of the inputs that were written go to stderr.
  const script = `
    cd tree; tsb_n=0; set --
    for tsb_file in ${words(inputs)}; do
      [ -f "$tsb_file" ] && [ ../${request.startStamp} -nt "$tsb_file" ] || echo $tsb_n >&2; tsb_n=$((tsb_n + 1))
    done
    for tsb_file in ${words(request.outputs)}; do
      if [ -e "$tsb_file" ] || [ -h "$tsb_file" ]; then set -- "$@" "$tsb_file"; fi
    done
    [ $# = 0 ] || COPYFILE_DISABLE=1 TAR_OPTIONS=--no-unquote exec tar -cf - "$@"`;
  let tar: Client | undefined;
  let report = '';
  try {
    await remoteDir.run(script, {
      signal,
      stdout: (chunk) => {
        tar ??= unpacker(staging);
        const { stdin } = tar.child;
        return new Promise((resolve) => stdin.write(chunk, () => resolve()));
      },
      stderr: (chunk) => {
        report += Buffer.from(chunk);
      },
    });
    for (const index of report.match(/^\d+$/gm) ?? []) {
      const path = inputs[Number(index)];
      if (path && isFile(remoteDir.manifest.get(path))) remoteDir.manifest.set(path, altered());
    }
    tar?.child.stdin.end();
    if (tar && (await tar.exited) !== 0) throw new TransferError(tar.errorText);
  } finally {
    await tar?.close(0);
    tar?.release();
  }
}

/** Starts tar, which gives files the local owner and time, and refuses names that lead out of the folder. */
function unpacker(staging: string): Client {
  const tar = new Client({ argv: ['tar', '-xomf', '-'], cwd: staging, env: { TAR_OPTIONS: '' } });
  tar.child.stderr.on('data', tar.recordStderr);
  return tar;
}
