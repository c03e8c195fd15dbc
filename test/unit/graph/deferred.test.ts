import fc from 'fast-check';
import { expect, test } from 'vitest';
import { buildGraph } from '../../../src/graph/build-graph.ts';
import { NO_HISTORY } from '../../../src/graph/link.ts';
import { findTargets, select } from '../../../src/graph/select.ts';
import { chain } from '../../../src/script/chain.ts';
import { executable } from '../../../src/script/executable.ts';
import { glob, optional } from '../../../src/script/files.ts';
import { outlineOf } from '../../../src/skip/outline.ts';
import { PROJECTS_IGNORE_CASE, project } from '../../support/index.ts';

const cp = executable('cp');
const SHAPES = [
  (it, out) => it.run(cp).to(out),
  (it, out) => it.run(cp).to(`./${out}`),
  (it, out) => it.run(cp).run(cp, { depfile: 'gcc' }).to(out),
  (it, out) => it.run(cp, { depfile: (name) => `${name}.d`, needs: 'src/h' }).to(out),
  (it, out) =>
    it
      .run(cp, { makes: `${out}.first` })
      .run(cp)
      .to(out),
  (it, out) =>
    it
      .run(cp, { output: `${out}.half` })
      .run(cp)
      .to(out),
  (it, out) => it.run(cp, { active: false }).run(cp).to(out),
  (it, out) => it.run(cp, { needs: [glob('out/a/*'), optional('src/maybe')] }).to(`${out}/`),
  (it, out) => it.run(cp, { makes: glob(`${out}-*`), state: `${out}.state` }).to(out),
  (it, out) => it.run(cp, { needs: '../outside' }).to(out),
  (it) => it.call(() => {}),
  (it) => it,
];
const outputOf = (index) => `out/${'ab'[index % 2]}/${index}`;

/** Each chain reads a source, an earlier chain, or the path of a later one's output. */
function declare(plans) {
  const chains = [];
  for (const [index, [shape, how, pick, isNamed]] of plans.entries()) {
    const earlier = chains.filter((each) => each.target);
    const input = [`src/${pick}`, earlier[pick % earlier.length] ?? 'src', outputOf(index + 1 + pick)][how];
    chains.push(SHAPES[shape](chain(isNamed ? `n${index}` : undefined).from(input), outputOf(index)));
  }
  return chains;
}

/** Files are asked about first, while no deferred chain has been lowered. */
function answersOf(graph, keys) {
  const { files, outputs } = graph;
  const found = keys.map((key) => [files.find(key)?.producer?.index, files.find(key)?.named ?? false]);
  const owners = keys.map((key) => [outputs.producerOf(files.get(key))?.id, outputs.liesUnder(files.get(key))]);
  const under = ['.', 'out', 'out/a'].map((key) => outputs.under(key).map((file) => file.name));
  const place = (it) => it?.name ?? it?.index ?? it?.constructor.name;
  const tasks = graph.tasks.map((task) => [
    [task.index, task.id, task.stepCount, task.hasOutputs, task.outputs.map(place), task.named.map(place)],
    graph.resolve(task.chain).yields.map(place),
    task.steps.map((step) => [
      step.id,
      [step.inputs, step.needs, [step.output], step.makes, step.depfiles].map((each) => each.map(place)),
    ]),
  ]);
  return { found, owners, under, tasks, names: [...graph.byName.keys()], order: orderOf(graph) };
}

function orderOf(graph) {
  try {
    return select(graph, findTargets(graph, [], graph.root), NO_HISTORY).tasks.map((task) => task.index);
  } catch (error) {
    return error.message;
  }
}

test('a graph that is made from its outline answers as the one that was lowered at once', () => {
  const { root } = project({});
  const plan = fc.tuple(fc.nat(SHAPES.length - 1), fc.nat(2), fc.nat(3), fc.boolean());
  const property = fc.property(fc.array(plan, { minLength: 1, maxLength: 12 }), (plans) => {
    const chains = declare(plans);
    const whole = buildGraph(root, chains, process.env);
    const keys = [...[...whole.files.all()].map((file) => file.name), 'out', 'out/a', 'out/a/0/inside', 'other'];
    const deferred = buildGraph(root, chains, process.env, { outline: outlineOf(whole) });
    expect(answersOf(deferred, keys)).toEqual(answersOf(whole, keys));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.skipIf(PROJECTS_IGNORE_CASE)('a plain chain is lowered only when its own steps are asked for', () => {
  const { root } = project({});
  const lowered = [];
  const depfile = (output) => `${output}.${lowered.push(output) && 'd'}`;
  const objects = ['a', 'b'].map((name) => chain().from(`${name}.c`).run(cp, { depfile }).to(`${name}.o`));
  const chains = [...objects, chain().from(objects).run(cp, { depfile }).to('app')];
  const outline = outlineOf(buildGraph(root, chains, process.env));
  lowered.length = 0;
  const graph = buildGraph(root, chains, process.env, { outline });
  expect(graph.tasks[2].steps[0].inputs.map((file) => file.producer.id)).toEqual(['a.o', 'b.o']);
  expect(lowered).toEqual(['app']);
});
