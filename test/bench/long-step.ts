import { measure, type Results, race } from './timing.ts';
import { clean, SMOKE, TSBUILD, writeTree } from './workspace.ts';

/** Forty steps of 0.1 s and, declared last, one of 3 s. Each tool has built them once, and has kept its records. */
export function longStepLast(): Results {
  const seconds = [...Array(SMOKE ? 2 : 40).fill(0.1), SMOKE ? 0.2 : 3];
  const script = `import { chain, executable } from 'tsbuild';
    for (const [index, seconds] of ${JSON.stringify(seconds)}.entries()) {
      chain().run(executable('sh', { args: ['-c', \`sleep \${seconds} && touch "$0"\`] })).to(\`out/\${index}\`);
    }`;
  const builds = seconds.map((each, index) => `build out/${index}: wait\n  seconds = ${each}\n`);
  const ninjaFile = `rule wait\n  command = sleep $seconds && touch $out\n${builds.join('')}`;
  const ours = writeTree('long-tsbuild', [['tsbuild.config.ts', script]]);
  const theirs = writeTree('long-ninja', [['build.ninja', ninjaFile]]);
  const trials = {
    tsbuild: () => measure([...TSBUILD, '-B'], ours),
    ninja() {
      clean(theirs, 'out');
      return measure(['ninja', '-j2'], theirs);
    },
  };
  race(1, trials);
  return race(3, trials);
}
