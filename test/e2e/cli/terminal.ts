import { execFileSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { BIN, type Project, until } from '../../support/index.ts';

/** A shell in a tmux server of its own, in the project's root, with `tsbuild` on its PATH. */
export class Terminal {
  private readonly socket: string;

  private constructor(p: Project) {
    this.socket = `${p.outside}/tmux`;
  }

  static async open(p: Project, shell = ['bash', '--norc', '--noprofile']): Promise<Terminal> {
    const terminal = new Terminal(p);
    p.write('../bin/tsbuild', `#!/bin/sh\nexec '${process.execPath}' '${BIN}' "$@"`);
    const env = { PATH: `${p.outside}/bin:${process.env.PATH}`, LC_ALL: 'C.UTF-8', HOME: p.outside, TMUX: undefined };
    const session = ['new-session', '-d', '-x', '80', '-y', '24', 'env', 'PS1=$ ', ...shell];
    await p.exec('tmux', '-S', terminal.socket, '-f', '/dev/null', '-u', ...session, { env });
    onTestFinished(() => void terminal.tmux('kill-server'));
    await terminal.shows(/^\$$/m);
    return terminal;
  }

  tmux(...args: string[]): string {
    return execFileSync('tmux', ['-S', this.socket, '-u', ...args], { encoding: 'utf8' });
  }

  /** The scrollback and the screen, with wrapped lines joined. */
  get text(): string {
    return this.tmux('capture-pane', '-p', '-J', '-S', '-').replace(/ +$/gm, '').trimEnd();
  }

  type(text: string, ...keys: string[]): void {
    if (text !== '') this.tmux('send-keys', '-l', '--', text);
    if (keys.length > 0) this.tmux('send-keys', ...keys);
  }

  shows(pattern: RegExp): Promise<RegExpExecArray> {
    return until(
      () => pattern.exec(this.text),
      () => `${pattern} in:\n${this.text}`,
    );
  }
}
