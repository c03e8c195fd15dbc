import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

const OCI = 'application/vnd.oci.image';

/** A registry on loopback, over plain HTTP, with one image that has a variant for each architecture. */
export class Registry {
  requests = 0;
  /** By digest or tag. */
  private readonly content = new Map<string, { mediaType: string; bytes: Buffer }>();
  private readonly server = createServer((request, response) => {
    this.requests++;
    const found = this.content.get(request.url?.split('/').at(-1) ?? '');
    if (found) response.writeHead(200, { 'content-type': found.mediaType, 'content-length': found.bytes.length });
    else response.writeHead(request.url === '/v2/' ? 200 : 404);
    response.end(found?.bytes);
  });

  /** Returns the image's name. */
  async start(): Promise<string> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return `127.0.0.1:${(this.server.address() as AddressInfo).port}/tools:latest`;
  }

  /** Takes a tar archive for each architecture, and returns each variant's id. */
  publish(layers: Record<string, Buffer>): Record<string, string> {
    const ids: Record<string, string> = {};
    const manifests = Object.entries(layers).map(([architecture, tar]) => {
      const platform = { os: 'linux', architecture };
      const layer = this.add('layer.v1.tar', tar);
      const config = this.addJson('config.v1+json', {
        ...platform,
        rootfs: { type: 'layers', diff_ids: [layer.digest] },
      });
      ids[architecture] = config.digest.slice('sha256:'.length);
      return { ...this.addJson('manifest.v1+json', { schemaVersion: 2, config, layers: [layer] }), platform };
    });
    this.addJson('index.v1+json', { schemaVersion: 2, manifests }, 'latest');
    return ids;
  }

  stop(): void {
    this.server.close().closeAllConnections();
  }

  private addJson(type: string, value: object, tag?: string) {
    return this.add(type, Buffer.from(JSON.stringify(value)), tag);
  }

  private add(type: string, bytes: Buffer, tag?: string) {
    const [mediaType, digest] = [`${OCI}.${type}`, `sha256:${createHash('sha256').update(bytes).digest('hex')}`];
    for (const name of [digest, tag ?? digest]) this.content.set(name, { mediaType, bytes });
    return { mediaType, digest, size: bytes.length };
  }
}
