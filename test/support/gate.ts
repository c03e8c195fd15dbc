import { constants, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from './until.ts';

const PROGRAM = `#!/bin/sh
gate=\${0%/*}
code=0
mkfifo "$gate/$$" && exec 3<>"$gate/$$"
echo $$ >> "$gate/calls"
[ -e "$gate/open" ] || read -r code <&3
[ "$code" = 0 ] || exit "$code"
[ $# = 0 ] && exit
for output; do :; done
for file; do [ "$file" = "$output" ] || cat "$file"; done > "$output"
`;

/** One run of a gate's command. */
export interface Call {
  readonly pid: number;
  /** Lets it go on, or with a code other than 0, fail. */
  release(code?: number): void;
}

/**
 * A command that blocks until the test releases it. Then it joins its inputs into its last argument,
 * so a step with no output should give it no files. In a script: `.run(${gate})`.
 */
export class Gate {
  readonly program: string;
  private taken = 0;

  constructor(private readonly folder: string) {
    mkdirSync(folder, { recursive: true });
    this.program = join(folder, 'gate');
    writeFileSync(this.program, PROGRAM, { mode: 0o755 });
    writeFileSync(join(folder, 'calls'), '');
  }

  /** Every run of the command so far. */
  get calls(): Call[] {
    const pids = readFileSync(join(this.folder, 'calls'), 'utf8').split('\n').slice(0, -1);
    return pids.map((pid) => ({ pid: Number(pid), release: (code = 0) => this.release(pid, code) }));
  }

  /** Waits for the next run of the command to start. */
  entered(): Promise<Call> {
    const index = this.taken++;
    return until(
      () => this.calls[index],
      () => `call ${index + 1} of ${this.program}`,
    );
  }

  /** Releases all calls, and lets later ones straight through. */
  open(): void {
    writeFileSync(join(this.folder, 'open'), '');
    for (const call of this.calls) call.release();
  }

  toString(): string {
    return `executable(${JSON.stringify(this.program)})`;
  }

  private release(pid: string, code: number): void {
    try {
      writeFileSync(join(this.folder, pid), `${code}\n`, { flag: constants.O_WRONLY | constants.O_NONBLOCK });
    } catch (error) {
      // Nobody reads the pipe: the command has ended.
      if (!['ENXIO', 'EPIPE'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
    }
  }
}
