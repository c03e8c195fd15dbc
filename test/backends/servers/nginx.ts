import { chmodSync, existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { findTool } from '../../support/tools.ts';
import { Daemon, freePort, serverFolder } from './daemon.ts';

/** A real nginx on loopback, set up as docs/cache.md has it. Under `/slow`, it sends large files at a crawl. */
export class Nginx {
  readonly folder = serverFolder('nginx');
  url = '';
  private daemon: Daemon | undefined;

  async setUp(): Promise<this> {
    const { folder } = this;
    const address = `127.0.0.1:${await freePort()}`;
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
    const config = `daemon off; pid pid; events {}
      http { access_log off; log_not_found off; ${temporary.join(' ')}
        server { listen ${address}; root store;
          location ~ "^/(ac|cas)/[0-9a-f]{64}$" { dav_methods PUT; create_full_put_path on; client_max_body_size 0; }
          location /slow/ { alias store/; limit_rate 100k; } } }`;
    writeFileSync(`${folder}/nginx.conf`, config);
    mkdirSync(`${folder}/store`);
    // Started by root, its workers run as another user.
    chmodSync(folder, 0o755);
    chmodSync(`${folder}/store`, 0o777);
    this.url = `http://${address}`;
    return this.start();
  }

  async start(): Promise<this> {
    const { folder } = this;
    rmSync(`${folder}/pid`, { force: true });
    const daemon = new Daemon([findTool('nginx') as string, '-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
    this.daemon = await daemon.ready(() => existsSync(`${folder}/pid`));
    return this;
  }

  get entries(): number {
    return existsSync(`${this.folder}/store/ac`) ? readdirSync(`${this.folder}/store/ac`).length : 0;
  }

  async crash(): Promise<void> {
    await this.daemon?.kill();
  }

  async dispose(): Promise<void> {
    await this.crash();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
