import { chmodSync, writeFileSync } from 'node:fs';
import { extract } from 'tar-stream';
import { Client } from '../remote/client.ts';
import { TransferError } from './remote-dir.ts';

/** An archive up to this size is held in memory. */
const SMALL_ARCHIVE = 4 << 20;
/** The extended fields that leave the meaning of an entry's bytes as it is. Those of a sparse file do not. */
const PLAIN_FIELDS = /^(?:path|hdrcharset|[acm]time|[ug]id|[ug]name)$/;

interface PlainFile {
  readonly output: string;
  readonly mode: number;
  readonly pieces: Uint8Array[];
}

/**
 * Unpacks the archive of a command's outputs into a folder. A small one that holds only plain files is read here, since
 * starting a program takes longer. Any other goes to the local `tar`, which knows every kind of entry.
 */
export class Unpacker {
  private readonly held: Uint8Array[] = [];
  private size = 0;
  private tar: Client | undefined;

  constructor(
    private readonly staging: string,
    private readonly outputs: readonly string[],
  ) {}

  async write(chunk: Uint8Array): Promise<void> {
    this.held.push(chunk);
    this.size += chunk.length;
    if (this.size > SMALL_ARCHIVE) await this.passToTar();
  }

  /** Returns a function that tells where an output now lies, if the archive had it. */
  async finish(): Promise<(output: string) => string> {
    const files = this.tar ? undefined : await this.readPlainFiles().catch(() => undefined);
    if (files) {
      const staged = (output: string): string => `${this.staging}/${this.outputs.indexOf(output)}`;
      for (const { output, mode, pieces } of files) {
        writeFileSync(staged(output), Buffer.concat(pieces), { mode: mode & 0o777 });
        // As with tar, the umask does not apply to root.
        if (process.getuid?.() === 0) chmodSync(staged(output), mode);
      }
      return staged;
    }
    const tar = await this.passToTar();
    tar.child.stdin.end();
    if ((await tar.exited) !== 0) throw new TransferError(tar.errorText);
    return (output) => this.staging + output;
  }

  async close(): Promise<void> {
    await this.tar?.close(0);
    this.tar?.release();
  }

  /** Returns undefined if an entry is anything but a plain file that is itself one of the outputs. */
  private async readPlainFiles(): Promise<PlainFile[] | undefined> {
    const files: PlainFile[] = [];
    if (this.size === 0) return files;
    const entries = extract();
    entries.end(Buffer.concat(this.held));
    for await (const entry of entries) {
      const { name, type, mode = 0o644, pax } = entry.header as typeof entry.header & { pax?: object | null };
      const output = this.outputs.find((path) => `.${path}` === name);
      const isPlain = type === 'file' && Object.keys(pax ?? {}).every((field) => PLAIN_FIELDS.test(field));
      if (!isPlain || output === undefined) return undefined;
      const pieces: Uint8Array[] = [];
      for await (const piece of entry as AsyncIterable<Uint8Array>) pieces.push(piece);
      files.push({ output, mode, pieces });
    }
    return files;
  }

  /** tar gives files the local owner and time, and refuses names that lead out of the folder. */
  private async passToTar(): Promise<Client> {
    if (!this.tar) {
      this.tar = new Client({ argv: ['tar', '-xomf', '-'], cwd: this.staging, env: { TAR_OPTIONS: '' } });
      this.tar.child.stderr.on('data', this.tar.recordStderr);
    }
    const { stdin } = this.tar.child;
    for (const chunk of this.held.splice(0)) await new Promise((resolve) => stdin.write(chunk, resolve));
    return this.tar;
  }
}
