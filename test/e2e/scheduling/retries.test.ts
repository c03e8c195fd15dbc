import { expect, test } from 'vitest';
import { project } from '../../support/index.ts';

/** Passes on its third run, and fails if it finds anything of an earlier one. */
const FLAKY = `
  [ -e out/half -o -e state ] && exit 9
  echo >> ../tries; : > out/half; : > state
  [ $(wc -l < ../tries) -ge 3 ] || { echo "bad luck"; exit 1; }
`;
const flaky = (retries) =>
  project(
    { 'flaky.sh': FLAKY },
    `chain('flaky', { retries: ${retries} }).run(cmd\`sh flaky.sh\`, { state: 'state' }).to('out/');`,
  );

test('each try starts clean, shows what it printed, and the summary names the chain', async () => {
  const { status, output } = await flaky(2).run();
  expect([status, output.match(/bad luck|trying again \(\d of 3\)/g)]).toEqual([
    0,
    ['trying again (2 of 3)', 'bad luck', 'trying again (3 of 3)', 'bad luck'],
  ]);
  expect(output).toMatch(/passed on a later try: flaky\n1 ran, 0 up to date, 0 failed/);
});

test('when the tries run out, the step fails', async () => {
  const p = flaky(1);
  const { status, output } = await p.run();
  expect([status, p.read('../tries'), output.includes('later try')]).toEqual([1, '\n\n', false]);
});
