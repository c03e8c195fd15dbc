/** The steps run a real program, which hands its arguments to this process and ends when it is told to. */
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';

/** One run of the program. */
export interface Call {
  readonly args: readonly string[];
  /** Aborts once the program has been asked to end, or has been killed. */
  readonly signal: AbortSignal;
  /** Has it print a line and exit. */
  end(code: number, line?: string): void;
}

const program = (port: number): string => `#!/bin/bash
trap 'echo signal >&3' INT TERM HUP
exec 3<>/dev/tcp/127.0.0.1/${port}
echo "call $*" >&3
until read -r code line <&3; do [ $? -gt 128 ] || exit 1; done
[ -z "$line" ] || echo "$line"
exit "$code"
`;

export class Switchboard {
  answer: (call: Call) => Promise<void> = async (call) => call.end(1, 'no build is running');
  private readonly server = createServer({ noDelay: true }, (socket) => this.connect(socket));
  private readonly answers: Promise<void>[] = [];

  /** Returns the program's text. */
  async open(): Promise<string> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return program((this.server.address() as AddressInfo).port);
  }

  /** Waits for the calls so far to be answered, and takes no more. */
  async hangUp(): Promise<void> {
    this.answer = async (call) => call.end(1);
    await Promise.all(this.answers.splice(0));
  }

  close(): void {
    this.server.close();
  }

  private connect(socket: Socket): void {
    const controller = new AbortController();
    const { signal } = controller;
    const end = (code: number, line = ''): void => void socket.write(`${code} ${line}\n`);
    socket.on('close', () => controller.abort());
    createInterface({ input: socket })
      .on('error', () => {})
      .on('line', (line) => {
        const [word, ...args] = line.split(' ');
        if (word === 'call') this.answers.push(this.answer({ args, signal, end }));
        else controller.abort();
      });
  }
}
