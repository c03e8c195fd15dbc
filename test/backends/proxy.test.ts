import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { expect, onTestFinished, test } from 'vitest';
import { cacheServer } from '../e2e/cache/server.ts';
import { COPY, checkout, flagOf, restored, warnings } from '../e2e/cache/setup.ts';
import { findTool, lacks, project, until } from '../support/index.ts';
import { Daemon, freePort } from './servers/daemon.ts';

const PASSWORD = 'hunter2secret';

/** A real tinyproxy on loopback that asks for a password. */
async function startProxy(p) {
  const port = await freePort();
  p.write('../proxy.conf', `Port ${port}\nListen 127.0.0.1\nLogLevel Info\nBasicAuth me ${PASSWORD}\n`);
  const daemon = new Daemon([findTool('tinyproxy'), '-d', '-c', p.path('../proxy.conf')]);
  onTestFinished(() => daemon.kill());
  await daemon.ready(() => daemon.log.includes('Accepting connections'));
  return { daemon, url: `http://me:${PASSWORD}@127.0.0.1:${port}` };
}

const build = (p, url, env) => p.build(flagOf(p), '--remote-cache', url, { env });

test.skipIf(lacks('tinyproxy'))('HTTP_PROXY is used, unless NO_PROXY names the host', async () => {
  const [server, p] = [await cacheServer(), project({ 'a.txt': 'one' }, COPY)];
  const proxy = await startProxy(p);
  const proxied = () => [...new Set(server.requests.splice(0).map(({ headers }) => 'via' in headers))];
  expect([warnings(await build(p, server.url, { HTTP_PROXY: proxy.url })), proxied()]).toEqual([[], [true]]);
  const lower = await build(checkout(p), server.url, { http_proxy: proxy.url });
  expect([restored(lower), proxied()]).toEqual([['copy'], [true]]);
  const direct = await build(checkout(p), server.url, { HTTP_PROXY: proxy.url, NO_PROXY: 'other.test,127.0.0.1' });
  expect([restored(direct), proxied()]).toEqual([['copy'], [false]]);
  const refused = await build(checkout(p), server.url, { HTTP_PROXY: proxy.url.replace('me:', 'you:') });
  expect([refused.ran, warnings(refused).length, proxied()]).toEqual([['copy'], 1, []]);
  expect(refused.output).not.toContain(PASSWORD);
});

test.skipIf(lacks('tinyproxy'))('the warning names the proxy when it cannot reach the server', async () => {
  const p = project({ 'a.txt': 'one' }, COPY);
  const proxy = await startProxy(p);
  const run = await build(p, `http://127.0.0.1:${await freePort()}`, { HTTP_PROXY: proxy.url });
  expect([run.ran, warnings(run)]).toEqual([['copy'], [expect.stringContaining('a proxy is set')]]);
});

test.skipIf(lacks('tinyproxy', 'openssl'))('HTTPS_PROXY tunnels to a server with TLS', async () => {
  const p = project({ 'a.txt': 'one' }, COPY);
  const [key, cert] = [p.path('../key.pem'), p.path('../cert.pem')];
  const subject = ['-subj', '/CN=cache', '-addext', 'subjectAltName=DNS:localhost'];
  await p.exec('openssl', 'req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert, ...subject);
  const methods = [];
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (request, response) => {
    methods.push(request.method);
    request.resume().on('end', () => response.writeHead(request.method === 'PUT' ? 201 : 404).end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const proxy = await startProxy(p);
  const host = `localhost:${server.address().port}`;
  const run = await build(p, `https://${host}`, { HTTPS_PROXY: proxy.url, NODE_EXTRA_CA_CERTS: cert });
  expect([warnings(run), methods]).toEqual([[], ['GET', 'PUT', 'GET', 'PUT']]);
  await until(() => proxy.daemon.log.includes(`CONNECT ${host}`));
});
