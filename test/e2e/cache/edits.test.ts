import { expect, test } from 'vitest';
import { lacks, type Project, project } from '../../support/index.ts';
import { cacheServer } from './server.ts';
import { flagOf } from './setup.ts';

/** Builds `p` with a shared cache and an empty folder, and calls `edit` while the first request for an entry waits. */
async function withEditInLookup(p: Project, server: Awaited<ReturnType<typeof cacheServer>>, edit: () => unknown) {
  p.remove('../cache');
  server.mischief = () => {
    server.mischief = undefined;
    edit();
  };
  await p.build(flagOf(p), `--remote-cache=${server.url}`);
}

test.skipIf(lacks('cc'))(
  'a header that is edited during a lookup, and then changed back, leaves nothing stale',
  async () => {
    const server = await cacheServer();
    const p = project({ 'a.c': '#include "a.h"\nfirst\n', 'a.h': 'theirs\n' }).script(`
    const preprocess = cmd\`cc -E -P {in} -o {out}\`.with({ depfile: 'gcc' });
    chain({ freshness: 'content' }).from('a.c').run(preprocess).to('out');`);
    await p.build(flagOf(p), `--remote-cache=${server.url}`);
    await p.write('a.c', '#include "a.h"\nsecond\n').write('a.h', 'mine\n').build();
    await withEditInLookup(p.write('a.c', '#include "a.h"\nfirst\n'), server, () => p.write('a.h', 'theirs\n'));
    await p.write('a.h', 'mine\n').build();
    expect(p.read('out')).toBe('mine\nfirst\n');
  },
);

test('a generated file that is edited between two lookups, and then made again, leaves nothing stale', async () => {
  const server = await cacheServer();
  const p = project().script(`
    const cp = executable('cp');
    const made = chain({ cache: false }).from('a.txt').run(cp).to('out/made');
    const first = chain().from(made).run(cp).to('out/first');
    chain().after(first).from(made).run(cp).to('out/last');`);
  for (const text of ['theirs', 'mine']) await p.write('a.txt', text).build(flagOf(p), `--remote-cache=${server.url}`);
  p.remove('out');
  await withEditInLookup(p, server, () => p.write('out/made', 'theirs'));
  await p.build();
  expect(p.read('out/last')).toBe('mine');
});
