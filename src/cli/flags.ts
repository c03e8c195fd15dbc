/** One flag. The parser, `--help` and the completion scripts are all made from these. */
export interface Flag {
  readonly short?: string;
  /** What its value is called. */
  readonly value?: string;
  /** Set where the value may be left out: which next words count as the value. */
  readonly optional?: RegExp;
  /** The only values that it takes. */
  readonly choices?: readonly string[];
  readonly help: string;
}

/** For `Flag.optional`: no separate word is the value. */
const ONLY_AFTER_EQUALS = /(?!)/;

const TABLE = {
  jobs: { short: 'j', value: 'N', help: 'Run N commands at once (default: the cores available)' },
  'keep-going': { short: 'k', help: 'Build all that does not depend on a failure' },
  'dry-run': { short: 'n', help: 'Print what would run, as shell lines; change nothing' },
  question: { short: 'q', help: 'Run nothing; exit 1 if anything is stale' },
  force: { short: 'B', help: 'Treat every step as stale' },
  touch: { short: 't', help: 'Record the outputs that exist as up to date; run nothing' },
  only: { help: "Act on the targets' own steps, and not on what they need" },
  watch: { short: 'w', help: 'Build, then rebuild on change' },
  poll: { value: 'MS', optional: /^\d+$/, help: 'With --watch: look for changes every MS milliseconds' },
  server: { help: 'Start a resident server for this root, which speeds up later builds' },
  'no-server': { help: 'Neither use nor start a server' },
  'stop-server': { help: "End this root's server" },
  filter: { value: 'PATTERN', help: 'Build only the targets of these packages; may be repeated' },
  affected: {
    value: 'REF',
    optional: ONLY_AFTER_EQUALS,
    help: 'Build only what a change since the main branch or REF reaches',
  },
  directory: { short: 'C', value: 'DIR', help: 'Change to DIR first' },
  file: { short: 'f', value: 'FILE', help: 'Use FILE as the build script' },
  verbose: { short: 'v', help: 'Echo each command' },
  silent: { short: 's', help: 'Print failures only' },
  output: {
    value: 'MODE',
    choices: ['grouped', 'stream'],
    help: 'Print output when a step ends (grouped) or as it comes (stream)',
  },
  explain: { help: 'Say why each step runs' },
  json: { help: 'Print the events as JSON Lines, or --list as JSON' },
  trace: { value: 'FILE', help: 'Write a Chrome trace, and name the critical path' },
  cache: { value: 'DIR', optional: /^(?!-|[A-Za-z_]\w*=)./s, help: 'Restore outputs from a cache instead of running' },
  'no-cache': { help: 'Use no cache, whatever the script or other flags say' },
  'cache-size': { value: 'SIZE', help: 'Keep the cache under SIZE, such as 500M or 10G' },
  'remote-cache': { value: 'URL', help: 'Also use a shared cache: an HTTP server, or s3://bucket/prefix' },
  'remote-cache-read-only': { help: 'Upload nothing to the shared cache' },
  discover: { help: 'Trace every command, and count the files that it reads as inputs' },
  list: { help: 'List the targets, or those that the given ones stand for' },
  clean: { help: 'Remove what steps made' },
  graph: { help: 'Print the dependency graph, with stale steps marked' },
  'graph-format': { value: 'FORMAT', choices: ['dot', 'mermaid'], help: 'With --graph: dot (default) or mermaid' },
  compdb: { help: 'Print compile_commands.json' },
  audit: { help: 'Rerun the steps under strace, and report undeclared files' },
  'audit-ignore': { value: 'GLOB', help: 'With --audit: pass over these files too; may be repeated' },
  init: { help: 'Write a first build script for this folder' },
  completion: { value: 'SHELL', choices: ['bash', 'zsh'], help: 'Print the completion script for bash or zsh' },
  help: { short: 'h', help: 'Print this help' },
  version: { help: 'Print the version' },
} satisfies Record<string, Flag>;

/** A flag's long name, without the dashes. */
export type FlagName = keyof typeof TABLE;

/** Every flag, in the order of `--help`. */
export const FLAGS = new Map(Object.entries(TABLE) as [FlagName, Flag][]);
