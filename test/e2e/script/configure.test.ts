import { build, chain, cmd, configure } from 'tsbuild';
import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';
import { watching } from '../watch/support.ts';

const COPY = "chain('copy').from('in').run(cmd`cp {in} {out}`).to('out');";
/** Two steps that each wait until the other has begun, and so need two slots. */
const PAIR = `for (const [own, other] of ['ab', 'ba'])
  chain(own, { default: true }).run(cmd\`sh -c \${\`touch ../\${own}; until [ -e ../\${other} ]; do sleep 0.01; done\`}\`);`;

test('the cache setting holds until a flag says otherwise', async () => {
  const p = project({ in: '1' }, `${COPY} configure({ cache: { dir: '../kept' } });`);
  const runs = async (...flags: string[]) => {
    const { events } = await p.build(...flags);
    p.remove('out');
    return events.find((event) => event.type === 'build-end');
  };
  expect(await runs()).toMatchObject({ ran: 1 });
  expect(await runs('--cache', '--cache-size=1G')).toMatchObject({ restored: 1 });
  expect(await runs('--no-cache')).toMatchObject({ ran: 1 });
  expect(await runs('--cache=../other')).toMatchObject({ ran: 1 });
});

test('-j beats the jobs setting', async () => {
  const p = project({}, `configure({ jobs: 1 }); ${PAIR}`);
  expect((await p.build('-j2')).ran).toHaveLength(2);
});

test('--watch takes up changed settings', async () => {
  const p = project({ in: '1' }, `configure({ jobs: 1 }); ${COPY}`);
  const run = await watching(p);
  p.script(
    `configure({ jobs: 2, cache: { dir: '../kept' } }); ${PAIR} chain({ default: true }).from('in').run(cmd\`cp {in} {out}\`).to('new');`,
  );
  await run.settles('new', '1');
  await run.stop();
  expect(p.list('../kept')).not.toEqual([]);
});

test('build() follows the settings, and its options beat them', async () => {
  const p = project({ in: '1' });
  const script = () => {
    configure({ cache: { dir: '../kept' } });
    chain().from('in').run(cmd`cp {in} {out}`).to('out');
  };
  await build(script, { root: p.root });
  p.remove('out');
  expect(await build(script, { root: p.root })).toMatchObject({ restored: 1 });
  p.remove('out');
  expect(await build(script, { root: p.root, cache: false })).toMatchObject({ ran: 1, restored: 0 });
  expect(() => configure({})).toThrow('only while a build script is evaluated');
});

test('a wrong setting is reported with its line', async () => {
  const run = await project({}, "configure({ freshness: 'hash' });").run();
  expect(run.status).toBe(2);
  expect(run.stderr).toMatch(/tsbuild.config.ts:1/);
  expect(run.stderr).toContain("must be 'mtime' or 'content'");
});
