import { type Project, project } from '../../support/index.ts';

const SHOW = `#!/bin/sh
{ printf '%s\\0' "$(pwd -P)" "$@"; echo; } >> "$TEST_PROJECT/calls"
for file in $MAKE_FILES; do : > "$TEST_PROJECT/project/$file"; done
`;

/** Declares `copy`, `join` and `upper` in a script. */
export const COMMANDS = [
  "const copy = executable('cp');",
  "const join = executable('cat', { output: 'stdout' });",
  "const upper = executable('tr', { args: ['a-z', 'A-Z'], input: 'stdin', output: 'stdout' });",
].join(' ');

/** A project whose script can use `copy`, `join`, `upper`, and the program `show`, which notes how it was called. */
export function probed(tree: Record<string, string>, script: string): Project {
  return project({ 'node_modules/.bin/show': SHOW, ...tree }, `${COMMANDS} ${script}`);
}

/** Each call of `show` so far. */
export function callsOf(p: Project): { dir: string; args: string[] }[] {
  const lines = p.read('../calls').split('\0\n').slice(0, -1);
  return lines.map((line) => line.split('\0')).map(([dir = '', ...args]) => ({ dir, args }));
}
