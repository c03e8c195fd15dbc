import { posix } from 'node:path';
import { type CurrentScript, type Files, glob, optional } from '../index.ts';
import { LOCKFILES } from './manager.ts';
import { asPatterns, isNegation, isPattern, literally } from './outputs.ts';
import type { Member, Packages } from './packages.ts';

/** What tools drop in a package. It is no source, even if no `.gitignore` says so. */
const DROPPED = [
  ...[
    '**/node_modules',
    '**/*.tsbuildinfo',
    '**/.DS_Store',
    '*.timestamp-*',
    '*.bundled_*',
    '*-debug.log',
    '*-error.log',
  ],
  ...['.turbo', '.wireit', '.nx', '.cache', '.parcel-cache', '.vite', '.swc', '.eslintcache', '.stylelintcache'],
  ...['coverage', '.nyc_output', 'test-results', 'playwright-report'],
];
/** What counts in other ways: the build script by the commands that it gives, and the lockfile by what it pins. */
const COUNTED_APART = ['tsbuild.config.*', ...Object.values(LOCKFILES).flat(), '.yarn', '.pnp.*'];
/** The files in the root that tools find from any package. */
const SHARED = [
  ...[
    'tsconfig*.json',
    'jsconfig*.json',
    '*.config.*',
    '*.base.*',
    '*.shared.*',
    '*.preset.*',
    '*.setup.*',
    '*.workspace.*',
  ],
  ...['.*rc', '.*rc.*', '.*ignore', '.env*', '.editorconfig', '.node-version', 'browserslist', 'biome.json*'],
];
/** These match `SHARED`, and differ between computers without changing what a script makes. */
const NOT_SHARED = ['.npmrc', '.yarnrc', '.yarnrc.yml', '.gitignore', '.dockerignore', '.envrc'];

/** The files of packages that count as inputs. Paths start at the root. */
export class Sources {
  private readonly made = new Map<Member, Files>();
  readonly shared: Files = glob(SHARED, { dot: true, ignore: [...COUNTED_APART, ...NOT_SHARED] });

  constructor(
    private readonly script: CurrentScript,
    private readonly packages: Packages,
    /** Patterns for what any script writes in a package. */
    private readonly written: (member: Member) => string[],
    /** The sources that lie among those. */
    private readonly amongWritten: (member: Member) => string[],
  ) {}

  /** The package's files that git does not ignore, its `.env*` files, and the folders that it links to. */
  of(member: Member): Files {
    let found = this.made.get(member);
    if (!found) {
      const { dir } = member;
      const ignore = this.leftOut(member);
      found = [
        glob('**', { dir, dot: true, gitignore: true, ignore: [...DROPPED, ...ignore] }),
        glob('.env*', { dir, dot: true, ignore }),
        this.amongWritten(member).map((file) => optional(posix.join(dir, file))),
        this.linkedBy(member),
      ];
      this.made.set(member, found);
    }
    return found;
  }

  /** What `inputs` names, the `package.json` and the sources among outputs. With only negations, it starts from the usual files. */
  chosen(member: Member, inputs: readonly Files[]): Files {
    const { dir } = member;
    const texts = (inputs as unknown[]).flat(Infinity).filter((each) => typeof each === 'string');
    const negated = texts.filter(isNegation).map((each) => posix.join(each.slice(1), '.'));
    const ignore = [...negated, ...this.leftOut(member)];
    const patterns = texts.filter((each) => !isNegation(each)).flatMap(asPatterns);
    const among = this.amongWritten(member).map(literally);
    const always = [
      posix.join(dir, 'package.json'),
      among.length > 0 ? glob(among, { dir, dot: true, ignore: negated }) : [],
    ];
    if (negated.length > 0 && patterns.length === 0) {
      const usual = glob('**', { dir, dot: true, gitignore: true, ignore: [...DROPPED, ...ignore] });
      return [always, usual, glob('.env*', { dir, dot: true, ignore })];
    }
    const dropped = DROPPED.filter((name) => isPattern(name) || !patterns.some((each) => each.startsWith(name)));
    return [always, patterns.length > 0 ? glob(patterns, { dir, dot: true, ignore: [...dropped, ...ignore] }) : []];
  }

  linkedBy({ linked }: Member): Files {
    return linked.map((path) =>
      this.script.has(path) ? optional(path) : glob('**', { dir: path, dot: true, ignore: [...DROPPED, '.git'] }),
    );
  }

  private leftOut(member: Member): string[] {
    const prefix = `${member.dir}/`;
    const nested = this.packages.members.filter(({ dir }) => dir.startsWith(prefix));
    return [
      ...this.written(member),
      ...nested.map(({ dir }) => literally(dir.slice(prefix.length))),
      ...(member.dir === '.' ? COUNTED_APART : []),
    ];
  }
}
