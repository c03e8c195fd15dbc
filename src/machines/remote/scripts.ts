/**
 * The POSIX shell text that runs on a remote host, where tsbuild is not installed. Its names all start with `tsb_`,
 * since assigning to an exported variable would change a command's environment.
 */

import { quote } from '../../base/quote.ts';
import { ownBinFolders } from '../../fs/node-modules.ts';
import type { Command } from '../../machine/machine.ts';
import { applyChange, commandLine } from '../../machine/shell-words.ts';
import { GRACE_MS } from '../../os/interrupt.ts';

/** Makes a new shell report its process id on both streams, which marks the end of any login messages. */
export const handshakeScript = (secret: string): string => `
tsb_say() { printf '\\377${secret}%s\\n' "$*"; }
trap exit HUP INT TERM
tsb_say $$; tsb_say $$ >&2
`;

/**
 * Functions for the shells that run commands. `tsb_find PROGRAM PATH` reports why a program cannot start, and exits.
 */
export const WORKER = `
tsb_relay() { trap '' HUP INT QUIT TERM; exec cat; }
tsb_try() { [ -f "$1" ] && [ -x "$1" ] && return; [ -f "$1" ] && tsb_why=EACCES; return 1; }
tsb_find() {
  tsb_why=ENOENT tsb_rest=$2:
  case $1 in */*) tsb_try "$1" && return; [ -e "$1" ] && tsb_why=EACCES; tsb_rest=;; esac
  while [ -n "$tsb_rest" ]; do tsb_try "\${tsb_rest%%:*}/$1" && return; tsb_rest=\${tsb_rest#*:}; done
  tsb_say $tsb_why; exit
}
`;

/**
 * Functions for the supervisor. `tsb_end SIGNAL PID...` ends those processes, their groups and their descendants, by
 * force after the grace period. When its input ends, it ends the shells in `tsb_busy`, which stops the commands if the
 * connection breaks or tsbuild is killed.
 */
export const SUPERVISOR = `
tsb_processes() {
  if [ -r /proc/self/stat ]; then cat /proc/[0-9]*/stat | LC_ALL=C sed 's/ (.*) / /'
  else ps -A -o pid= -o stat= -o ppid= -o pgid=; fi
}
tsb_family() {
  tsb_table=$(tsb_processes) tsb_known=" $* " tsb_before=
  while [ "$tsb_known" != "$tsb_before" ]; do
    tsb_before=$tsb_known
    tsb_alive=$(printf '%s\\n' "$tsb_table" | while read -r tsb_pid tsb_state tsb_parent tsb_group tsb_rest; do
      case $tsb_state in Z*|X*) continue;; esac
      case $tsb_known in *" $tsb_pid "*|*" $tsb_parent "*|*" $tsb_group "*) printf '%s ' "$tsb_pid";; esac
    done)
    tsb_known=" $* $tsb_alive"
  done
}
tsb_end() {
  tsb_signal=$1 tsb_alive= tsb_round=0; shift
  while tsb_family "$@" $tsb_alive; [ -n "$tsb_alive" ] && [ $tsb_round -lt ${GRACE_MS / 50} ]; do
    [ $tsb_round = 0 ] && kill -s $tsb_signal $tsb_alive
    [ $tsb_round -ge ${GRACE_MS / 100} ] && kill -s KILL $tsb_alive
    sleep 0.1 || sleep 1
    tsb_round=$((tsb_round + 1))
  done
}
tsb_busy=
trap 'trap "" HUP INT TERM PIPE; [ -z "$tsb_busy" ] || tsb_end TERM $tsb_busy' EXIT
trap exit PIPE
exec 2>/dev/null
`;

/** A script reports this just before its program starts. Its stdin may be sent from then on. */
export const STARTED = 'started';
/** A script reports this if its working directory does not exist. */
export const NO_FOLDER = 'no-folder';

/**
 * Runs `body` in a subshell, then marks both streams with its status. If `relayed`, each stream passes through a `cat`,
 * so that the second pair of marks comes only when no background process can write into the next script's output.
 */
export function wrapScript(body: string, form: { hasStdin: boolean; merged: boolean; relayed: boolean }): string {
  const { hasStdin, merged, relayed } = form;
  const subshell = `(exec ${hasStdin ? '' : '</dev/null'} 2>&${merged ? 1 : 3} 3>&- 4>&-\n${body}\n)`;
  const reported = `${subshell}; tsb_say $?; tsb_say >&3`;
  // Unread stdin is discarded, so that the shell does not run it. It is read to its end, since podman can drop the last
  // output, and so the marks, of a process that exits with input waiting.
  const after = hasStdin ? 'exec cat >/dev/null' : 'tsb_say; tsb_say >&2';
  if (!relayed) return `{ { ${reported}; } 3>&2 2>/dev/null; ${after}; }\n`;
  const piped = `{ trap : HUP INT TERM; ${reported}; } 3>&1 1>&4 2>/dev/null`;
  return `{ { ${piped} | tsb_relay >&2; } 4>&1 | tsb_relay; ${after}; }\n`;
}

/** The script that runs a command. `root` is the project's path on the host. */
export function commandScript(command: Pick<Command, 'program' | 'args' | 'cwd' | 'envRecipe'>, root: string): string {
  const { program, args, cwd, envRecipe } = command;
  const bins = [...ownBinFolders(root, cwd), `${root}/node_modules/.bin`];
  return [
    `cd ${quote(cwd)} 2>/dev/null || { tsb_say ${NO_FOLDER}; exit; }`,
    `export PATH=${quote(bins.join(':'))}:"$PATH"`,
    `tsb_find ${quote(program)} ${searchPath(envRecipe)}`,
    `tsb_say ${STARTED}`,
    `exec ${commandLine([program, ...args], envRecipe, true)}`,
  ].join('\n');
}

/** Shell text for the folders where the program will be looked for. */
function searchPath({ inherit, changes }: Command['envRecipe']): string {
  const own = changes.filter((change) => change.name === 'PATH');
  const inherited = inherit === true || (inherit !== false && inherit.includes('PATH'));
  const path = own.reduce(applyChange, inherited ? '\0' : undefined) || '\0';
  return path.split('\0').map(quote).join('"$PATH"');
}
