// Packs the tar archive for an upload. The local `tar` cannot do this job: entries are renamed, links are pointed
// elsewhere, and the digest must be of exactly the bytes that are sent.
import { createReadStream, readFileSync, readlinkSync, type Stats } from 'node:fs';
import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type Pack, pack } from 'tar-stream';
import { sha256 } from '../../fs/digest.ts';
import { dirname, isAbsolute, relative } from '../../os/paths.ts';
import { FOLDER, fileContent } from './manifest.ts';

const ZEROS = Buffer.alloc(1 << 16);
/** A file up to this size is read at once, since setting up a stream for it costs far more than reading it. */
const SMALL_FILE = 1 << 16;
/** Pieces of the archive are joined up to this size, since each is a write to ssh. */
const CHUNK = 1 << 16;

/** Streams the archive to which `fill` adds entries. Nothing is read until the stream is. */
export async function* archive(fill: (tar: Pack) => Promise<void>): AsyncGenerator<Uint8Array> {
  const tar = pack();
  fill(tar).then(
    () => tar.finalize(),
    (error) => tar.destroy(error),
  );
  let pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of tar as AsyncIterable<Uint8Array>) {
    pieces.push(piece);
    size += piece.length;
    if (size < CHUNK) continue;
    yield Buffer.concat(pieces);
    [pieces, size] = [[], 0];
  }
  yield Buffer.concat(pieces);
}

/** Adds `path` as `name`. Returns its content as the manifest spells it, or undefined if the file has shrunk or gone. */
export async function addEntry(tar: Pack, name: string, path: string, stats: Stats): Promise<string | undefined> {
  // Without this, libarchive would convert a name that is not ASCII to the host's locale, or fail to.
  const pax = (text: string) => (Buffer.byteLength(text) > text.length ? { pax: { hdrcharset: 'BINARY' } } : {});
  if (stats.isDirectory()) {
    tar.entry({ name, type: 'directory', ...pax(name) });
    return FOLDER;
  }
  if (stats.isSymbolicLink()) {
    const target = readlinkSync(path);
    // An absolute link is made relative, since it would lead out of the copy.
    const linkname = isAbsolute(target) ? relative(dirname(path), target) || '.' : target;
    tar.entry({ name, type: 'symlink', linkname, ...pax(name + linkname) });
    return `link ${target}`;
  }
  const hash = sha256();
  const mtime = new Date(Math.max(0, Math.min(stats.mtimeMs, Date.now())));
  const header = { name, size: stats.size, mode: stats.mode & 0o777, mtime, ...pax(name) };
  const whole = stats.size <= SMALL_FILE ? readOrNothing(path) : undefined;
  if (whole?.length === stats.size) {
    await new Promise<void>((resolve, reject) =>
      tar.entry(header, whole, (error) => (error ? reject(error) : resolve())),
    );
    return fileContent(stats, hash.update(whole).digest('hex'));
  }
  let left = stats.size;
  async function* bytes(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of left === 0 ? [] : createReadStream(path, { end: left - 1 })) {
        hash.update(chunk);
        left -= chunk.length;
        yield chunk;
      }
    } catch {
      // The header has fixed the size, so the rest is filled with zeros, and the result marks the copy as bad.
    }
    for (let gap = left; gap > 0; gap -= ZEROS.length) yield ZEROS.subarray(0, gap);
  }
  await pipeline(Readable.from(bytes()), tar.entry(header) as unknown as Writable);
  return left === 0 ? fileContent(stats, hash.digest('hex')) : undefined;
}

function readOrNothing(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}
