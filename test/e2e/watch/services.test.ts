import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { project, until } from '../../support/index.ts';
import { COPY, watching } from './support.ts';

/** Serves the text that its input had when it started. The listener is a grandchild, as under `npm run`. */
const TREE = {
  page: 'one',
  serve: `#!/bin/sh\n"${process.execPath}" server.cjs "$@" &\nwait $!\n`,
  'server.cjs': `const text = require('fs').readFileSync(process.argv[3], 'utf8');
    require('http').createServer((request, reply) => request.url === '/die' ? process.exit(3) : reply.end(text))
      .listen(process.argv[2], '127.0.0.1', () => console.log('listening with ' + text));`,
};

async function listener() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return { port: server.address().port, close: () => new Promise((resolve) => server.close(resolve)) };
}

async function setUp(rest = '', ready = (port) => `${port}`) {
  const { port, close } = await listener();
  await close();
  const url = `http://127.0.0.1:${port}/`;
  const p = project(
    { ...TREE, spec: '' },
    `${COPY} const site = chain('site').from('page').run(cmd\`grep -v broken {in} > {out}\`).to('site');
    const server = chain('server').from(site).serve(cmd\`./serve ${port} {in}\`, { ready: ${ready(port)} });
    chain('e2e').from('spec').after(server)
      .call(async ({ output }) => (await import('node:fs')).writeFileSync(output, await (await fetch('${url}')).text())).to('seen');
    ${rest}`,
  );
  return { p, url, get: async () => (await (await fetch(url, { headers: { connection: 'close' } })).text()).trim() };
}

test.each([
  ['a port', (port) => `${port}`],
  ['a text', () => `'listening'`],
  ['a pattern', () => '/listen.ng/g'],
])('a chain starts once its service is ready by %s, and the service then stops', async (_, ready) => {
  const { p } = await setUp('', ready);
  const run = await p.build('-j1', 'e2e');
  expect(run.started).toEqual(['site', 'server', 'e2e']);
  expect(p.read('seen')).toBe('one\n');
  expect(p.processes()).toEqual([]);
  expect((await p.build('e2e')).started).toEqual([]);
});

test('as a target it runs until stopped, with its lines live under its name, and holds no lock', async () => {
  const { p, get } = await setUp();
  const run = p.start('server');
  await run.printed(/server.*listening with one/);
  expect(await get()).toBe('one');
  expect((await p.build('site')).ran).toEqual([]);
  expect((await run.stop('SIGINT')).status).toBe(130);
  expect(p.processes()).toEqual([]);
});

test('nothing outlives a tsbuild that is killed outright', async () => {
  const { p, get } = await setUp();
  const run = p.start('server');
  await run.printed('listening');
  await run.stop('SIGKILL');
  await until(() => p.processes().length === 0);
  await expect(get()).rejects.toThrow();
});

test('one that dies by itself is a failure', async () => {
  const { p, url } = await setUp();
  const run = p.start('server', '--json');
  await run.next('step-end', (event) => event.status === 'ready');
  await fetch(`${url}die`).catch(() => {});
  expect((await run.exit()).status).toBe(1);
  expect(run.eventsOf('failure')).toMatchObject([{ error: { chain: 'server', exitCode: 3 } }]);
});

test('one that is never ready, ends first, or finds its port taken fails, and what needs it does not run', async () => {
  const { port, close } = await listener();
  const p = project(
    {},
    `
    const mute = chain('mute').serve(cmd\`sleep 1000\`, { ready: 'never', timeout: 100 });
    const brief = chain('brief').serve(cmd\`true\`, { ready: 'never' });
    const late = chain('late').serve(cmd\`sleep 1000\`, { ready: ${port} });
    for (const server of [mute, brief, late]) chain({ default: true }).after(server).run(cmd\`touch ran\`);`,
  );
  const run = await p.run('-k');
  await close();
  expect(run.status).toBe(1);
  for (const text of ['not ready within 100 ms', 'ended by itself', `port ${port} is already in use`])
    expect(run.stderr).toContain(text);
  expect([p.exists('ran'), p.processes()]).toEqual([false, []]);
});

test('under --watch it restarts only when its own inputs changed and their rebuild succeeded', async () => {
  const { p, get, url } = await setUp(`chain('other').from('spec').run(copy).to('other');`);
  const w = await watching(p, 'server', 'other');
  expect(await w.round(() => p.write('spec', 'x'))).toEqual(['other']);
  expect(await w.round(() => p.write('tsbuild.config.ts', `${p.read('tsbuild.config.ts')} // a comment`))).toEqual([]);
  expect(await w.round(() => p.write('page', 'one\nbroken'))).toEqual(['site']);
  expect(await w.round(() => p.write('page', 'broken'))).toEqual(['site']);
  expect(await get()).toBe('one');
  expect(await w.round(() => p.write('page', 'two'))).toEqual(['server', 'site']);
  expect(await get()).toBe('two');

  expect(await w.round(() => fetch(`${url}die`).catch(() => {}))).toEqual([]);
  expect(w.eventsOf('build-end').at(-1)).toMatchObject({ failing: ['server'] });
  expect(await w.round(() => p.write('page', 'three'))).toEqual(['server', 'site']);
  expect(await get()).toBe('three');
  await w.stop();
  expect(p.processes()).toEqual([]);
});

test('under --watch, a service that only a test needs is up for each run of it', async () => {
  const { p } = await setUp();
  const w = await watching(p, 'e2e');
  expect(await w.round(() => p.write('page', 'two'))).toEqual(['site']);
  expect(await w.round(() => p.write('spec', 'x'))).toEqual(['e2e', 'server']);
  expect(p.read('seen')).toBe('two\n');
});
