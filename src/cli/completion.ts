import { quote } from '../base/quote.ts';
import type { Graph } from '../graph/graph.ts';
import { Packages } from '../graph/packages.ts';
import { printable } from '../report/printable.ts';
import { FLAGS, type Flag } from './flags.ts';
import type { Target } from './views/list.ts';

const spellings = (name: string, { short }: Flag): string[] => (short ? [`-${short}`, `--${name}`] : [`--${name}`]);

/** The flags that pass a test, as a pattern for the shell's `case`. */
const flagsThat = (test: (flag: Flag) => unknown): string =>
  [...FLAGS].flatMap(([name, flag]) => (test(flag) ? spellings(name, flag) : [])).join('|');

/** What `--completion SHELL` prints. */
export function completionScript(shell: string): string {
  return shell === 'zsh' ? zshScript() : bashScript();
}

/** What the scripts ask for, with `--completion SHELL --list`: a line for each target that can be typed. */
export function completionWords(shell: string, targets: readonly Target[]): string {
  return targets
    .flatMap(({ name, named, description, outputs }) => [
      ...(named ? [[name, description]] : []),
      ...outputs.map((output) => [output]),
    ])
    .map(([name = '', description]) => wordLine(shell, name, description))
    .join('');
}

/** The same for the values of `--filter`, which the scripts ask for by adding that flag. */
export function packageWords(shell: string, graph: Graph): string {
  return [...new Packages(graph).folders.keys()].map((name) => wordLine(shell, name)).join('');
}

function wordLine(shell: string, name: string, description?: string): string {
  if (name !== printable(name)) return '';
  if (shell !== 'zsh') return `${name}\n`;
  return `${name.replace(/[\\:]/g, '\\$&')}${description ? `:${printable(description)}` : ''}\n`;
}

const LIST_REFS = "git for-each-ref --format='%(refname:short)' 2> /dev/null";

/** Target names never reach `compgen -W` or `eval`, which would expand them. */
function bashScript(): string {
  const choices = [...FLAGS].flatMap(([name, { choices }]) =>
    choices ? `    --${name}) COMPREPLY=($(compgen -W '${choices.join(' ')}' -- "$word")); return ;;` : [],
  );
  return `_tsbuild() {
  local word=$2 previous typed name i
  local -a words place
  COMPREPLY=()
  # Bash cuts words at @, : and =, which names may hold, so the line is split again.
  read -a words <<< "\${COMP_LINE:0:COMP_POINT}."
  typed=\${words[\${#words[@]}-1]%.}
  previous=\${words[\${#words[@]}-2]}
  [[ $typed == --*=* ]] && previous=\${typed%%=*}
  case $previous in
    ${flagsThat((flag) => flag.value === 'FILE')}) return ;;
    ${flagsThat((flag) => flag.value === 'DIR')})
      compopt -o filenames 2> /dev/null
      while IFS= read -r name; do COMPREPLY+=("$name"); done < <(compgen -d -- "$word")
      return ;;
${choices.join('\n')}
    --filter) place=(--filter '*'); typed=\${typed#--filter=} ;;
    --affected)
      if [[ $typed == --affected=* ]]; then
        compopt +o default 2> /dev/null
        while IFS= read -r name; do
          [[ $name == "\${typed#*=}"* ]] && printf -v name %q "$name" && COMPREPLY+=("$name")
        done < <(${LIST_REFS})
        return
      fi ;;
    ${flagsThat((flag) => flag.value && !flag.optional && !flag.choices && !/FILE|DIR|PATTERN/.test(flag.value))}) compopt +o default 2> /dev/null; return ;;
  esac
  compopt +o default 2> /dev/null
  if [[ $typed == -* ]]; then
    COMPREPLY=($(compgen -W '${[...FLAGS.keys()].map((name) => `--${name}`).join(' ')}' -- "$typed"))
    return
  fi
  for ((i = 1; i < \${#words[@]} - 2; i++)); do
    case \${words[i]} in -C | --directory | -f | --file) place+=("\${words[i]}" "\${words[i+1]/#\\~\\//$HOME/}") ;; esac
  done
  local before=\${typed%"\${typed##*[:=]}"}
  [[ $word == *[:=]* ]] && before=
  while IFS= read -r name; do
    [[ $name == "$typed"* ]] || continue
    printf -v name %q "\${name#"$before"}"
    COMPREPLY+=("$name")
  done < <("\${1/#\\~\\//$HOME/}" "\${place[@]}" --completion bash --list 2> /dev/null)
}
complete -o default -F _tsbuild tsbuild
`;
}

const ZSH_ACTIONS: Record<string, string> = { FILE: '_files', DIR: '_files -/', PATTERN: '->package', REF: '->ref' };

function zshScript(): string {
  const specs = [...FLAGS].flatMap(([name, flag]) => {
    const { value, optional, choices, help } = flag;
    const action = choices ? `(${choices.join(' ')})` : (ZSH_ACTIONS[value ?? ''] ?? ' ');
    return spellings(name, flag).map((spelling) => {
      const joiner = !value ? '' : optional ? '=-' : spelling.startsWith('--') ? '=' : '+';
      return quote(`*${spelling}${joiner}[${help}]${value ? `${optional ? '::' : ':'}${value}:${action}` : ''}`);
    });
  });
  return `#compdef tsbuild
_tsbuild() {
  local program=$words[1] state flag
  local -a place targets context line state_descr
  local -A opt_args
  _arguments -s -S \\
    ${specs.join(' \\\n    ')} \\
    '*:target:->target' && return
  case $state in
    target) ;;
    package) place=(--filter '*') ;;
    ref) targets=(\${(f)"$(${LIST_REFS})"}); _describe ref targets; return ;;
    *) return 1 ;;
  esac
  for flag in -C --directory -f --file; do
    (( $+opt_args[$flag] )) && place+=($flag "\${\${(Q)opt_args[$flag]}/#\\~\\//$HOME/}")
  done
  targets=(\${(f)"$(\${\${(Q)program}/#\\~\\//$HOME/} $place --completion zsh --list 2> /dev/null)"})
  _describe target targets
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _tsbuild "$@"; else compdef _tsbuild tsbuild; fi
`;
}
