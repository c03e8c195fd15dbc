import { quote } from '../../machine/shell-words.ts';
import { Client } from '../remote/client.ts';
import { altered, isFile } from './ledger.ts';
import { TransferError, type Workspace } from './workspace.ts';

/** What to look for once a command has ended. Paths are local and real. */
export interface Harvest {
  readonly outputs: readonly string[];
  /** If the command wrote to one of these, its copy no longer equals our file. */
  readonly inputs: readonly string[];
  /** A file in the workspace that was made as the command started. */
  readonly startStamp: string;
}

/** Unpacks those of the outputs that exist into the local folder `staging`, each under its whole path. */
export async function download(workspace: Workspace, harvest: Harvest, staging: string, signal: AbortSignal) {
  const inputs = harvest.inputs.filter((path) => isFile(workspace.ledger.get(path)));
  const words = (paths: readonly string[]): string => paths.map((path) => quote(`.${path}`)).join(' ');
  // The archive takes stdout, so the numbers of the inputs that were written go to stderr.
  const script = `
    cd tree; tsb_n=0; set --
    for tsb_file in ${words(inputs)}; do
      [ -f "$tsb_file" ] && [ ../${harvest.startStamp} -nt "$tsb_file" ] || echo $tsb_n >&2; tsb_n=$((tsb_n + 1))
    done
    for tsb_file in ${words(harvest.outputs)}; do
      if [ -e "$tsb_file" ] || [ -h "$tsb_file" ]; then set -- "$@" "$tsb_file"; fi
    done
    [ $# = 0 ] || COPYFILE_DISABLE=1 TAR_OPTIONS=--no-unquote exec tar -cf - "$@"`;
  let tar: Client | undefined;
  let report = '';
  try {
    await workspace.run(script, {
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
      if (path && isFile(workspace.ledger.get(path))) workspace.ledger.set(path, altered());
    }
    tar?.child.stdin.end();
    if (tar && (await tar.exited) !== 0) throw new TransferError(tar.complaint);
  } finally {
    await tar?.close(0);
    tar?.release();
  }
}

/** Files get our owner and our clock's time. tar itself refuses names that lead out of the folder. */
function unpacker(staging: string): Client {
  const tar = new Client({ argv: ['tar', '-xomf', '-'], cwd: staging, env: { ...process.env, TAR_OPTIONS: '' } });
  tar.child.stderr.on('data', tar.note);
  return tar;
}
