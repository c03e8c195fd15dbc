import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** Says true if it has dealt with the request, which otherwise gets the usual answer. */
export type Mischief = (request: IncomingMessage, response: ServerResponse) => unknown;

/** A cache server on loopback that can be made to misbehave. It ends with the test. */
export async function cacheServer() {
  const state = {
    url: '',
    files: new Map<string, Buffer>(),
    requests: [] as IncomingMessage[],
    mischief: undefined as Mischief | undefined,
    paths: (kind: string) => [...state.files.keys()].filter((path) => path.includes(`/${kind}/`)),
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
  const server = createServer(async (request, response) => {
    const path = request.url ?? '';
    state.requests.push(request);
    if (await state.mischief?.(request, response)) return;
    if (request.method === 'PUT') {
      const body = await buffer(request).catch(() => undefined);
      if (body) state.files.set(path, body);
      response.writeHead(201).end();
    } else response.writeHead(state.files.has(path) ? 200 : 404).end(state.files.get(path));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  state.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  onTestFinished(state.stop);
  return state;
}
