import { quote } from '../../base/quote.ts';
import { altered, isFile } from './manifest.ts';
import type { RemoteDir } from './remote-dir.ts';
import { Unpacker } from './unpacker.ts';

/** What to fetch once a command has ended. Paths are local, with links resolved. */
export interface DownloadRequest {
  readonly outputs: readonly string[];
  /** The inputs to check, since a copy that the command wrote to no longer equals the local file. */
  readonly inputs: readonly string[];
  /** A file in the remote directory that was created as the command started. */
  readonly startStamp: string;
}

/** Unpacks those of the outputs that exist into the local folder `staging`, and tells where each lies. */
export async function download(
  remoteDir: RemoteDir,
  request: DownloadRequest,
  staging: string,
  signal: AbortSignal,
): Promise<(output: string) => string> {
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
  const unpacker = new Unpacker(staging, request.outputs);
  let report = '';
  try {
    await remoteDir.run(script, {
      signal,
      stdout: (chunk) => unpacker.write(chunk),
      stderr: (chunk) => {
        report += Buffer.from(chunk);
      },
    });
    for (const index of report.match(/^\d+$/gm) ?? []) {
      const path = inputs[Number(index)];
      if (path && isFile(remoteDir.manifest.get(path))) remoteDir.manifest.set(path, altered());
    }
    return await unpacker.finish();
  } finally {
    await unpacker.close();
  }
}
