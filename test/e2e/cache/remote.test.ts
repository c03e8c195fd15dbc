import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { type Project, project, until } from '../../support/index.ts';
import { cacheServer, type Mischief } from './server.ts';
import { COPY, cacheOf, checkout, filesUnder, flagOf, restored, shell, warnings } from './setup.ts';

const EACH = `for (const name of files('*.txt')) chain().from(name).run(executable('cp')).to('out/' + name);`;
const OUTPUTS = ['out/a.txt', 'out/b.txt', 'out/c.txt'];
const three = () => project({ 'a.txt': 'aaa', 'b.txt': 'bbb', 'c.txt': 'ccc' }, EACH);
const many = (count: number) =>
  project(Object.fromEntries(Array.from({ length: count }, (_, index) => [`${index}.txt`, `${index}`])), EACH);

/** Each project has a local cache of its own, so what they share went through the server. */
const flags = (p: Project, url: string) => [flagOf(p), '--remote-cache', url];
const buildWith = (p: Project, url: string, ...more: Parameters<Project['build']>) =>
  p.build(...flags(p, url), ...more);

test('a second checkout gets large and empty files and the text, and keeps them', async () => {
  const server = await cacheServer();
  const large = randomBytes(5_000_000);
  const p = project({ 'a.txt': large }, shell('cp a.txt out/large; : > out/empty; echo said', { to: 'out/' }));
  const url = `${server.url}/team/`;
  expect(warnings(await buildWith(p, url))).toEqual([]);
  for (const path of server.files.keys()) expect(path).toMatch(/^\/team\/(ac|cas)\/[0-9a-f]{64}$/);
  const puts = server.requests.filter((request) => request.method === 'PUT');
  expect(puts.map((request) => request.url?.split('/')[2])).toEqual(['cas', 'cas', 'cas', 'ac']);
  for (const put of puts) expect(put.headers['content-length']).toBe(`${server.files.get(put.url ?? '')?.length}`);
  const other = checkout(p);
  const run = await buildWith(other, url);
  expect([restored(run), run.eventsOf('output')]).toMatchObject([['make'], [{ text: 'said\n' }]]);
  expect([readFileSync(other.path('out/large')).equals(large), other.read('out/empty')]).toEqual([true, '']);
  other.remove('out');
  expect(restored(await other.build(flagOf(other)))).toEqual(['make']);
});

test('read-only mode uploads nothing; otherwise a local hit that the server lacks goes up, once', async () => {
  const [server, p] = [await cacheServer(), three()];
  const puts = () => server.requests.filter((request) => request.method === 'PUT').length;
  await buildWith(p, server.url, '--remote-cache-read-only');
  expect(puts()).toBe(0);
  for (const _ of [1, 2]) {
    p.remove('out');
    expect([restored(await buildWith(p, server.url)), puts()]).toEqual([OUTPUTS, 6]);
  }
  expect(restored(await buildWith(checkout(p), server.url, '--remote-cache-read-only'))).toEqual(OUTPUTS);
});

test('a build with nothing to do does not ask the server', async () => {
  const [server, p] = [await cacheServer(), three()];
  await p.build();
  await buildWith(p, server.url);
  expect(server.requests).toEqual([]);
});

describe('a bad server costs one warning and a local build', () => {
  const onBlob =
    (mischief: Mischief): Mischief =>
    (request, response) =>
      request.method === 'GET' && request.url?.startsWith('/cas/') && mischief(request, response);
  const trickle: Mischief = (_, response) => {
    const timer = setInterval(() => response.write(' '), 100);
    return response.on('close', () => clearInterval(timer));
  };
  const cases: [string, Mischief, string][] = [
    ['silence', () => true, 'too slow'],
    ['a trickle', trickle, 'too slow'],
    ['errors', (_, response) => response.writeHead(500).end(), '500 Internal Server Error'],
    ['hanging up', (request) => request.socket.destroy(), 'cannot be reached (ECONNRESET)'],
    ['a web page', (_, response) => response.end('<html>Sign in</html>'), 'an entry that is damaged'],
    ['other bytes', onBlob((_, response) => response.end('xxx')), 'does not match its digest'],
    ['too many bytes', onBlob((_, response) => response.end(Buffer.alloc(3_000_000))), 'does not match its digest'],
    [
      'half a file',
      onBlob((request, response) => [
        response.writeHead(200, { 'content-length': 3 }).write('a', () => request.socket.end()),
      ]),
      'broke off',
    ],
  ];

  test.each(cases)('%s', async (_, mischief, text) => {
    const [server, p] = [await cacheServer(), three()];
    await buildWith(p, server.url);
    server.mischief = mischief;
    const other = checkout(p);
    const run = await buildWith(other, server.url);
    expect([run.ran, warnings(run)]).toEqual([OUTPUTS, [expect.stringContaining(text)]]);
    expect(OUTPUTS.map((name) => other.read(name))).toEqual(['aaa', 'bbb', 'ccc']);
    expect(filesUnder(`${cacheOf(other)}/drafts`)).toEqual([]);
  });

  test('a dead one', async () => {
    const [server, p] = [await cacheServer(), three()];
    server.stop();
    const run = await buildWith(p, server.url);
    expect([run.ran, warnings(run)]).toEqual([OUTPUTS, [expect.stringContaining('ECONNREFUSED')]]);
  });

  test('one that answers everything, but late, is not asked about every step', async () => {
    const [server, p] = [await cacheServer(), many(40)];
    server.mischief = () => sleep(3500);
    const run = await buildWith(p, server.url);
    expect([run.ran.length, warnings(run)]).toEqual([40, [expect.stringContaining('too slow')]]);
    expect(server.requests.length).toBeLessThan(40);
  });

  test('one that sends steadily, but would take far longer than the step', async () => {
    const server = await cacheServer();
    const p = project({ 'a.txt': randomBytes(30_000_000) }, COPY);
    await buildWith(p, server.url);
    server.mischief = onBlob((_, response) => {
      const timer = setInterval(() => response.write(Buffer.alloc(20_000)), 100);
      return response.on('close', () => clearInterval(timer));
    });
    const run = await buildWith(checkout(p), server.url);
    expect([run.ran, warnings(run)]).toEqual([['copy'], [expect.stringContaining('longer than its step')]]);
  });

  test('one that stalls on uploads', async () => {
    const [server, p] = [await cacheServer(), three()];
    server.mischief = (request) => request.method === 'PUT';
    expect(warnings(await buildWith(p, server.url))).toEqual([expect.stringContaining('too slow')]);
  });

  test('one that answers 204 for a miss and 400 for a large file, as Bazel allows, gets the rest', async () => {
    const [server, p] = [await cacheServer(), three().write('a.txt', randomBytes(2000))];
    server.mischief = ({ method, url, headers }, response) => {
      if (method === 'GET') return !server.files.has(url) && response.writeHead(204).end();
      return headers['content-length'] === '2000' && response.writeHead(400).end();
    };
    expect(warnings(await buildWith(p, server.url, '-j1'))).toEqual([expect.stringContaining('--max_blob_size')]);
    expect(restored(await buildWith(checkout(p), server.url))).toEqual(OUTPUTS.slice(1));
  });

  test('one that refuses uploads is still read', async () => {
    const [server, p] = [await cacheServer(), three()];
    await buildWith(p, server.url);
    server.mischief = (request, response) => request.method === 'PUT' && response.writeHead(403).end();
    const other = checkout(p).write('a.txt', randomBytes(3_000_000));
    const run = await buildWith(
      other.script(`${EACH} chain().from('out/a.txt').run(executable('cp')).to('b');`),
      server.url,
    );
    expect([restored(run), warnings(run)]).toEqual([OUTPUTS.slice(1), [expect.stringContaining('read-only')]]);
  });
});

test('damage on the server is mended by the next build, and a blob that it evicted is a quiet miss', async () => {
  const [server, p] = [await cacheServer(), three()];
  await buildWith(p, server.url);
  const [first = '', second = ''] = server.paths('ac');
  server.files.set(first, server.files.get(second) as Buffer);
  for (const path of server.paths('cas')) server.files.set(path, Buffer.from('bad'));
  const mending = await buildWith(checkout(p), server.url);
  expect([mending.ran, warnings(mending).length]).toEqual([OUTPUTS, 1]);
  server.files.delete(server.paths('cas')[0] as string);
  const run = await buildWith(checkout(p), server.url);
  expect([run.ran.length, restored(run).length, warnings(run)]).toEqual([1, 2, []]);
});

test('uploads go on beside the build, a few at a time, and the build waits for them', async () => {
  const [server, p] = [await cacheServer(), many(12)];
  let release = (_?: unknown) => {};
  const held = new Promise((resolve) => {
    release = resolve;
  });
  // The files are large, which earns each upload time enough to be held on a loaded machine.
  let open = 0;
  let most = 0;
  server.mischief = async (request, response) => {
    if (request.method !== 'PUT') return;
    most = Math.max(most, ++open);
    response.on('finish', () => open--);
    await held;
  };
  for (let index = 0; index < 12; index++) p.write(`${index}.txt`, randomBytes(1_000_000));
  const run = p.start('--json', ...flags(p, server.url));
  await run.waitFor(() => run.ran.length === 12 && open === 4);
  await run.printed('waiting for uploads');
  expect([run.ended, server.files.size]).toEqual([false, 0]);
  release();
  expect([(await run.exit()).status, server.paths('ac').length, most]).toEqual([0, 12, 4]);
});

test.each(['GET', 'PUT'])('Ctrl-C does not wait for a %s', async (method) => {
  const [server, p] = [await cacheServer(), three()];
  // An endless answer at a pace that no time limit would end, or an upload that is never taken.
  server.mischief = (request, response) => {
    if (request.method !== method) return false;
    const timer = setInterval(() => method === 'GET' && response.write(Buffer.alloc(5000)), 50);
    return response.on('close', () => clearInterval(timer));
  };
  const run = p.start('--json', ...flags(p, server.url));
  await until(() => server.requests.some((request) => request.method === method));
  expect([(await run.stop('SIGINT')).status, warnings(run)]).toEqual([130, []]);
  expect((await p.build()).eventsOf('build-end')).toMatchObject([{ failed: 0 }]);
});

describe('credentials', () => {
  const SECRET = 'hunter2secret';
  const basic = (pair: string) => `Basic ${btoa(pair)}`;
  const traces = (p: Project) => filesUnder(p.outside).filter((path) => readFileSync(path).includes(SECRET));

  test.each([
    ['a token', '', SECRET, `Bearer ${SECRET}`],
    ['a token with a user', '', `me:${SECRET}`, basic(`me:${SECRET}`)],
    ['a password in the URL', `me:${SECRET}%40@`, undefined, basic(`me:${SECRET}@`)],
  ])('%s is sent, and is not shown, stored or given to steps', async (_, login, token, header) => {
    const server = await cacheServer();
    const p = project({ 'a.txt': '' }, shell('env | tee "$2"'));
    const url = server.url.replace('//', `//${login}`);
    const options = { env: { TSBUILD_CACHE_TOKEN: token } };
    const good = await buildWith(p, url, '--trace', 'trace.json', options);
    expect([...new Set(server.requests.map((request) => request.headers.authorization))]).toEqual([header]);
    server.mischief = (_, response) => response.writeHead(401, `No ${SECRET}`).end(SECRET);
    const refused = await buildWith(checkout(p), url, options);
    expect(warnings(refused)).toEqual([expect.stringMatching(/401 Unauthorized.*TSBUILD_CACHE_TOKEN/)]);
    expect(good.output + refused.output + [...server.files.values()].join()).not.toContain(SECRET);
    expect(traces(p)).toEqual([]);
  });

  test('a token that cannot be sent is not shown either', async () => {
    const [server, p] = [await cacheServer(), three()];
    const run = await buildWith(p, server.url, { env: { TSBUILD_CACHE_TOKEN: `${SECRET}\nmore` } });
    expect([run.ran, warnings(run)]).toEqual([OUTPUTS, [expect.stringContaining('cannot be sent the token')]]);
    expect(run.output).not.toContain(SECRET);
  });

  test('a redirect is not followed', async () => {
    const [server, elsewhere, p] = [await cacheServer(), await cacheServer(), three()];
    server.mischief = (request, response) => response.writeHead(307, { location: elsewhere.url + request.url }).end();
    const run = await buildWith(p, server.url, { env: { TSBUILD_CACHE_TOKEN: SECRET } });
    expect([warnings(run), elsewhere.requests]).toEqual([[expect.stringContaining('redirects')], []]);
  });
});

test('a watcher uploads and restores as it goes, and outlives the server', async () => {
  const server = await cacheServer();
  const p = project({ 'a.txt': 'one' }, COPY);
  const run = p.start('--watch', '--json', ...flags(p, server.url));
  const round = async (content: string) => {
    p.write('../next', content);
    await p.exec('mv', '../next', 'a.txt');
    const { status } = await run.next('step-end');
    return [status, p.read('out/a.txt')];
  };
  await run.next('step-end');
  await run.waitFor(() => server.paths('ac').length === 1);
  expect(await round('two')).toEqual(['ran', 'two']);
  await run.waitFor(() => server.paths('ac').length === 2);
  server.stop();
  expect(await round('one')).toEqual(['restored', 'one']);
  expect(await round('three')).toEqual(['ran', 'three']);
  expect(warnings(await run.stop())).toHaveLength(1);
});
