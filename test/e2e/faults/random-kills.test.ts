import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { project, Served, until } from '../../support/index.ts';
import { isRunning, litter, rescued, sh } from './steps.ts';

/** `npm run test:kills` asks for 200 in each mode. `KILL_MODES` chooses some of those. */
const KILLS = Number(process.env.KILLS ?? 2);
const SEED = Number(process.env.SEED ?? 1);
const SOURCES = ['a', 'b', 'c', 'd', 'e', 'f'];

/** Steps append to their files and leave scraps in their directories, so that whatever survives of a killed run shows in the result. */
const script = (maker: string): string => `import * as fs from 'node:fs';
const twice = ${sh('cat "$1" >> "$2"; sleep 0.01; cat "$1" >> "$2"')};
const [from, to] = [fs.readFileSync('folder', 'utf8'), process.env.TO];
const parts = files(from + '/*').map((source) => chain().from(source).run(twice).run(twice).to(source.replace(from, to)));
const all = chain().from(parts).run(cmd\`cat {in} > {out}\`).to('out/all');
chain().from(all).run(${sh('mkdir "$2/$$"; : > "$2/$$/scrap"; sleep 0.02; cat "$1" > "$2/page"; rm -r "$2/$$"')}).to('out/site/');
chain().from(all).${maker}.to('out/made');
chain().from('src/a').run(${sh('echo half > "$2"; sleep 0.02; false')}).to('out/failing');`;

const FUNCTION = `call(async ({ inputs, output }) => {
  fs.mkdirSync(output, { recursive: true });
  fs.writeFileSync(output + '/' + process.pid, '');
  await (await import('node:timers/promises')).setTimeout(20);
  fs.writeFileSync(output + '/page', fs.readFileSync(inputs[0]));
  fs.rmSync(output + '/' + process.pid);
})`;

/** A server runs no function, so there a command takes that step's place. */
const SCRIPTS = {
  evaluated: `${script(FUNCTION)}\nDate.now();`,
  skipped: script(FUNCTION),
  served: script(`run(${sh('mkdir -p "$2"; cat "$1" > "$2/page"')})`),
};
const MODES = (process.env.KILL_MODES?.split(',') ?? Object.keys(SCRIPTS)) as (keyof typeof SCRIPTS)[];

const USERS_FILES = { 'out/site/notes': 'mine', 'out/failing': 'mine too' };

/** Numbers in [0, 1) that depend on the seed alone. */
function randomFrom(seed) {
  let state = seed;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    return (Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35) >>> 0) / 2 ** 32;
  };
}

function expectedTree(p) {
  const parts = SOURCES.map((name) => [`out/${name}`, p.read(`src/${name}`).repeat(4)]);
  const all = parts.map(([, text]) => text).join('');
  const folders = { 'out/site': null, 'out/made': null };
  return {
    ...Object.fromEntries(parts),
    'out/all': all,
    'out/site/page': all,
    'out/made/page': all,
    ...folders,
    ...USERS_FILES,
  };
}

function actualTree(p) {
  const names = p.list('out').map((name) => `out/${name}`);
  return Object.fromEntries(names.map((name) => [name, fs.statSync(p.path(name)).isFile() ? p.read(name) : null]));
}

function killWatchdog(p, builder) {
  const live = p.exists('.tsbuild/live') ? fs.readdirSync(p.path('.tsbuild/live')) : [];
  const own = live.find((name) => name.startsWith(`${builder}-`) && !name.endsWith('.lock'));
  try {
    const pid = Number(/"lifeline":\{"pid":(\d+)/.exec(p.read(`.tsbuild/live/${own}/outside`))[1]);
    return isRunning(pid) && process.kill(pid, 'SIGKILL');
  } catch {
    // It has not started yet, or the build is over.
    return false;
  }
}

test.for(MODES)(
  `%s: after each of ${KILLS} kills at random moments, the next build is right`,
  {
    timeout: 120_000 + KILLS * 30_000,
  },
  async (mode) => {
    const random = randomFrom(SEED);
    const p = project(
      { ...USERS_FILES, ...Object.fromEntries(SOURCES.map((name) => [`src/${name}`, name])), folder: 'src' },
      SCRIPTS[mode],
    );
    const served = new Served(p);
    const start = () =>
      served.start('--json', '-k', '-j3', ...(mode === 'served' ? ['--server'] : []), { env: { TO: 'out' } });
    const tally = { kills: 0, ofServer: 0, withWatchdog: 0, inRecovery: 0, tasksKept: 0 };
    const first = await start().exit();
    let span = first.eventsOf('build-end')[0].duration;
    let dirty = false;

    for (let round = 0; tally.kills < KILLS; round++) {
      const context = `SEED=${SEED}, round ${round}`;
      if (!dirty) {
        for (const name of SOURCES) if (random() < 0.7) p.write(`src/${name}`, `${name}${round} `);
        if (random() < 0.1) p.remove('.tsbuild/records');
        if (random() < 0.2) p.script(`${SCRIPTS[mode]}\n// ${round}`);
      }
      // Most of a short build is Node starting, where a kill shows little.
      const [early, moment, both, again] = [random() < 0.15, random(), random() < 0.3, random() < 0.2];
      const server = served.pid;
      const victim = start();
      const holds = (pid) => fs.readdirSync(p.path('.tsbuild/live')).some((name) => name.startsWith(`${pid}-`));
      if (!early) await until(() => victim.ended || holds(victim.pid) || holds(server));
      const builder = holds(server) ? server : victim.pid;
      await new Promise((resolve) => setTimeout(resolve, moment * span * (dirty ? 0.1 : 1)));
      const watchdogToo = both && killWatchdog(p, builder);
      // A client whose server is killed finishes the build.
      const killsServer = server !== undefined && builder === server && tally.kills % 2 === 0;
      if (killsServer) process.kill(server, 'SIGKILL');
      await (killsServer ? victim.exit() : victim.stop('SIGKILL'));
      if (killsServer) expect(actualTree(p), context).toEqual(expectedTree(p));
      if (killsServer || victim.signal === 'SIGKILL') {
        tally.kills++;
        if (killsServer) tally.ofServer++;
        if (watchdogToo) tally.withWatchdog++;
        if (dirty) tally.inRecovery++;
      } else span *= 0.9;
      dirty = again && tally.kills < KILLS;
      if (dirty) continue;

      const next = await start().exit();
      expect(next.eventsOf('build-end')[0]?.failing, `${context}\n${next.stderr}`).toEqual(['out/failing']);
      expect(actualTree(p), context).toEqual(expectedTree(p));
      // A chain of two steps has finished once both have ended.
      const ends = (name) => victim.ran.filter((each) => each === name).length;
      const finished = [...new Set(victim.ran)].filter((name) => ends(name) === (/^out\/.$/.test(name) ? 2 : 1));
      expect(
        finished.filter((name) => next.started.includes(name)),
        context,
      ).toEqual([]);
      tally.tasksKept += finished.length;
      expect(
        Object.values(rescued(p)).filter((text) => text.startsWith('mine')),
        context,
      ).toEqual([]);
      // A compiler of scripts that was orphaned ends by itself, when it finds its input closed.
      const resident = served.pid;
      await until(() => p.processes().every((pid) => pid === resident));
      expect(
        litter(p).filter((name) => !/^tsbuild-\d+\.s(\/\w+)?$/.test(name)),
        context,
      ).toEqual([]);
      expect((await start().exit()).started, context).toEqual(['out/failing']);
      span = (span + Math.max(span, next.eventsOf('build-end')[0].duration)) / 2;
    }
    if (process.env.KILLS) console.log(mode, tally);
  },
);
