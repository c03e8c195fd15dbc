import { posix } from 'node:path';
import { tryStat } from '../../../fs/operations.ts';
import { literally } from '../../../npm/outputs.ts';
import { type Member, Packages, reach } from '../../../npm/packages.ts';
import { join } from '../../../os/paths.ts';
import type { Starter } from '../starter.ts';
import { Code, literal } from './literal.ts';
import { coversTracked, inferOutputs, isWithin, outermost, projectsOf, tscFolders } from './outputs.ts';
import { hasScript, Scripts } from './scripts.ts';
import { Tree } from './tree.ts';

const ENTRIES = ['index', 'main'].flatMap((name) =>
  ['ts', 'tsx', 'js', 'jsx'].map((ending) => `src/${name}.${ending}`),
);
/** A root script that only starts the packages' scripts, and so is replaced. */
const DELEGATES =
  /^(?:\w+=\S* )*(?:(?:npx|pnpm|yarn) )?(?:tsbuild|turbo|lerna|nx|wsrun)\b[^&;]*$|^(?:npm|pnpm|yarn|bun)\b[^&;]* (?:-r|-ws|--recursive|-{0,2}workspaces)\b[^&;]*$/;

/** A chain for work that no package's script does. It reads all the sources. */
interface RootChain {
  readonly name: string;
  readonly command: Code;
  readonly outputs: readonly string[];
}

/** For a Node project: its packages' scripts, and chains for what they leave to the root. */
export function nodeStarter(folder: string): Starter | undefined {
  if (!['package.json', 'tsconfig.json'].some((name) => tryStat(join(folder, name)))) return undefined;
  const tree = new Tree(folder);
  const packages = tree.has('package.json') ? new Packages(tree) : undefined;
  const scripts = new Scripts(tree, packages?.members ?? []);
  const { build, notes, shared } = scripts;
  const chains = rootChains(tree, packages, build);
  const names = scripts.names.filter((name) => !chains.some((each) => each.name === name));
  if (chains.length + names.length === 0) return undefined;

  const first =
    names.length > 0 ? chains.find(({ outputs, name }) => outputs.length > 0 && name !== 'bundle') : undefined;
  const calls = names.map((name, index) => {
    const isDefault = name === build || (index === 0 && !build && chains.length === 0) || undefined;
    const options = literal({ ...scripts.optionsOf(name, first && new Code('built')), default: isDefault });
    return `repo.script(${literal(name)}${options === '{}' ? '' : `, ${options}`});`;
  });
  const outputs = [...chains.flatMap((each) => each.outputs).map(literally), ...scripts.outputs];
  const ignore = [
    '**/node_modules',
    '**/*.tsbuildinfo',
    '**/coverage',
    ...outputs.map((each) => posix.join(each, '.')),
  ];
  const body = [
    chains.length > 0 && `const sources = glob('**', ${literal({ dot: true, gitignore: true, ignore })});`,
    ...chains.map((each) => (each === first ? 'const built = ' : '') + declaration(each)),
    shared.length > 0 && `const shared = chain().from(glob(${literal(shared)}, { dot: true }));`,
    calls.length > 0 && ['const repo = workspace();', ...calls].join('\n'),
  ].filter(Boolean);
  const used = ['chain', 'cmd', 'glob', 'optional'].filter((name) => new RegExp(`\\b${name}[(\`]`).test(body.join()));
  const imports = [
    used.length > 0 && `import { ${used.join(', ')} } from 'tsbuild';`,
    calls.length > 0 && "import { workspace } from 'tsbuild/npm';",
  ].filter(Boolean);

  const isWorkspace = packages !== undefined && !packages.members.includes(packages.root);
  const own = isWorkspace && build ? packages.root.scripts.get(build) : undefined;
  if (own && !DELEGATES.test(own)) notes.push(`the root's own script "${build}" is not run: ${own}`);
  const old = outputs.filter((each) => tree.exists(each) && tree.trackedIn(each).length === 0);
  if (old.length > 0)
    notes.push(`delete the old outputs once, since tsbuild removes only what a step has written: ${old.join(' ')}`);
  const kind = isWorkspace ? `a workspace of ${packages.members.length}` : 'a Node project';
  const purpose = `${kind} (${[...chains.map(({ name }) => name), ...names].join(', ')})`;
  // Where the packages build themselves, the root's tsconfig is only a base for theirs.
  const configs = isWorkspace && build ? [] : ['tsconfig.build.json', 'tsconfig.json'];
  const compiledBy = (name: string): string | undefined => configs.find((each) => tree.compiles(each, name));
  return { purpose, text: `${[imports.join('\n'), ...body].join('\n\n')}\n`, notes, compiledBy };
}

function rootChains(tree: Tree, packages: Packages | undefined, build: string | undefined): RootChain[] {
  const members = packages?.members ?? [];
  const fromTsc = (configs: readonly string[]): string[] =>
    outermost(tscFolders(tree, configs)).filter((each) => !/^\.{0,2}\//.test(each) && !coversTracked(tree, '.', each));
  const own = build || !packages ? undefined : ['build', 'compile'].find((name) => hasScript(packages.root, name));
  if (own && packages) {
    const { root, manager } = packages;
    const inMember = (member: Member): string[] =>
      inferOutputs(tree, member, own).map((each) => posix.join(member.dir, each));
    const outputs = outermost([...fromTsc(projectsOf(tree, root, own)), ...[root, ...members].flatMap(inMember)]);
    return [
      {
        name: own,
        command: new Code(`cmd\`${manager.program} run ${own}\``),
        outputs: outputs.filter((each) => !each.includes('!')),
      },
    ];
  }

  const chains: RootChain[] = [];
  const entry = build ? undefined : ENTRIES.find(tree.has);
  if (entry && tree.isInstalled('esbuild')) {
    const command = `esbuild ${entry} --bundle --format=esm --packages=external --log-level=warning --outfile=build/bundle.js`;
    if (!tree.exists('build/bundle.js'))
      chains.push({ name: 'bundle', command: new Code(`cmd\`${command}\``), outputs: ['build/bundle.js'] });
  }
  const tsc = tree.isInstalled('tsc') ? 'tsc' : packages?.manager.isPlugAndPlay ? 'yarn tsc' : undefined;
  if (!tsc) return chains;
  // `tsc --noEmit` checks nothing of what a tsconfig references. And a project that only a reference builds needs a step
  // that owns its outputs, or the cache would not restore them.
  const building = members.filter((member) => build && hasScript(member, build));
  const referring = building.flatMap((member) => (build ? projectsOf(tree, member, build) : []));
  const references = reach(
    ['tsconfig.json', ...referring].flatMap((each) => tree.references(each)),
    (each) => (build ? tree.references(each) : []),
  );
  const isBuilt = (path: string): boolean => building.some(({ dir }) => dir === '.' || isWithin(path, dir));
  const unbuilt = [...references].filter((each) => !isBuilt(each));
  if (unbuilt.length > 0) {
    const projects = build ? ` \${${literal(unbuilt)}}` : '';
    const outputs = fromTsc(build ? unbuilt : ['tsconfig.json']).filter((each) => !isBuilt(each));
    chains.push({ name: 'types', command: new Code(`cmd\`${tsc} -b${projects}\``), outputs });
  } else if (!build && tree.has('tsconfig.json'))
    chains.push({ name: 'types', command: new Code(`cmd\`${tsc} --noEmit\``), outputs: [] });
  return chains;
}

function declaration({ name, command, outputs }: RootChain): string {
  const makes = outputs.map((each) => new Code(`optional(${literal(each)})`));
  const options = literal({ needs: new Code('sources'), makes: makes.length > 0 ? makes : undefined });
  return `chain(${literal(name)}, { default: true, freshness: 'content' })\n  .run(${command.text}, ${options});`;
}
