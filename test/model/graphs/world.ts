import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { choose } from '../arbitraries.ts';
import type { ChainSpec, Change } from './history.ts';
import { GENERATED_HEADER } from './layout.ts';
import { PROGRAM, SCRIPT } from './tool.ts';

export interface Source {
  readonly text: string;
  /** In seconds. */
  readonly mtime: number;
}

const HEADERS = ['inc/h0.h', 'inc/h 1.h', 'inc/h2.h'];
const TEXTS = ['src/a.txt', 'src/sub/d.txt', 'src/b.txt', 'src/c.txt', 'src/sub/deep/e.txt'];
/** These may come and go. The others are always there, and keep every folder from being empty. */
const MOVABLE = [...TEXTS, 'inc/h2.h', SCRIPT];
const FIXED = ['src/sub/deep/z.txt', 'data/one', 'data/two', PROGRAM];
const DECADE = 315_360_000;
const SCRATCH = fs.existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

/** A project on disk, with the model's own account of its sources. */
export class World {
  private readonly home = fs.realpathSync(fs.mkdtempSync(`${SCRATCH}/tsbuild-model-`));
  root = `${this.home}/0`;
  readonly cache = `${this.home}/cache`;
  readonly specs: ChainSpec[];
  /** The outputs that were ever overwritten or touched. */
  readonly damaged = new Set<string>();
  private readonly files = new Map<string, Source>();
  private readonly past: [string, Source][] = [];
  /** A script that changes in two runs in a row is taken for the step's own work, so it is saved in mid-step only once. */
  scriptWasSaved = false;
  private linked = 'data/one';
  private clock = 1_500_000_000;

  constructor(specs: readonly ChainSpec[]) {
    this.specs = structuredClone([...specs]);
    for (const [i, path] of [...TEXTS.slice(0, 3), ...HEADERS, ...FIXED, SCRIPT].entries()) this.edit(path, i);
    // The link's two targets differ in nothing but their content.
    this.put('data/two', { ...this.source('data/one'), text: this.source('data/one').text.replace('1', '2') });
    fs.symlinkSync(this.linked, this.path('link'));
  }

  get sources(): Map<string, Source> {
    return new Map([...this.files, ['link', this.source(this.linked)]]);
  }

  path(name: string): string {
    return `${this.root}/${name}`;
  }

  /** The files under a folder, sorted. */
  list(folder: string): string[] {
    if (!fs.existsSync(this.path(folder))) return [];
    return fs
      .readdirSync(this.path(folder), { withFileTypes: true })
      .flatMap((entry) => (entry.isDirectory() ? this.list(`${folder}/${entry.name}`) : `${folder}/${entry.name}`))
      .sort();
  }

  /** Writes new text of the usual size, which includes a header that `variant` picks. */
  edit(path: string, variant: number, mtime = this.clock + 1): void {
    const includes = path.startsWith('src/') ? [...HEADERS, GENERATED_HEADER] : path === HEADERS[0] ? HEADERS : [];
    const header = choose(includes, variant);
    this.put(path, { text: `${++this.clock} ${header ? `<${header}>` : ''}`.padEnd(32), mtime });
  }

  apply(change: Change): void {
    const spec = choose(this.specs, change.pick) as ChainSpec;
    const step = choose(spec.steps, 'other' in change ? change.other : 0) as ChainSpec['steps'][number];
    switch (change.kind) {
      case 'flip':
        step[change.field] = !step[change.field];
        return;
      case 'change':
        step[change.field] = (step[change.field] + 1) % 3;
        return;
      case 'set step':
        return void Object.assign(step, change.to);
      case 'set chain':
        return void Object.assign(spec, change.to);
      case 'toggle chain':
        spec.absent = !spec.absent;
        return;
      case 'move root':
        fs.renameSync(this.root, `${this.root}0`);
        this.root += '0';
        return;
      default:
        return 'other' in change ? this.changeSource(change) : this.damage(change.kind, change.pick);
    }
  }

  /** A changed file that no step makes any more is the user's, and tsbuild must leave it. So the user removes it. */
  discardDamaged(isMade: (name: string) => boolean): void {
    for (const name of this.damaged) {
      if (isMade(name) || !this.list('out').includes(name)) continue;
      if (fs.statSync(this.path(name)).mtimeMs <= this.clock * 1000) fs.rmSync(this.path(name));
    }
  }

  dispose(): void {
    fs.rmSync(this.home, { recursive: true });
  }

  private changeSource({ kind, pick, other }: { kind: string; pick: number; other: number }): void {
    const any = choose([...this.files.keys()], pick) as string;
    const present = choose(this.movable(true), pick);
    const absent = choose(this.movable(false), other);
    const older = choose(this.past, pick * 12 + other);
    if (kind === 'edit') this.edit(any, other);
    else if (kind === 'edit unseen') this.edit(any, other, this.source(any).mtime);
    else if (kind === 'postdate') this.edit(any, other, this.clock + 2 * DECADE);
    else if (kind === 'touch') this.put(any, { ...this.source(any), mtime: ++this.clock });
    else if (kind === 'restore' && older) this.put(...older);
    else if (kind === 'add' && absent) this.edit(absent, other);
    else if (kind === 'delete' && present) {
      fs.rmSync(this.path(present));
      this.files.delete(present);
    } else if (kind === 'rename' && present && absent) {
      fs.renameSync(this.path(present), this.path(absent));
      this.files.set(absent, this.source(present)).delete(present);
    } else if (kind === 'relink') {
      this.linked = this.linked === 'data/one' ? 'data/two' : 'data/one';
      fs.rmSync(this.path('link'));
      fs.symlinkSync(this.linked, this.path('link'));
    }
  }

  private damage(kind: string, pick: number): void {
    const name = choose([...this.list('out'), ...this.list('made')], pick);
    if (name === undefined) return;
    if (kind === 'delete output') return fs.rmSync(this.path(name));
    if (kind === 'overwrite output') fs.writeFileSync(this.path(name), 'damaged!');
    fs.utimesSync(this.path(name), ++this.clock, this.clock);
    this.damaged.add(name);
  }

  private movable(present: boolean): string[] {
    return MOVABLE.filter((path) => this.files.has(path) === present);
  }

  private source(path: string): Source {
    return this.files.get(path) as Source;
  }

  private put(name: string, source: Source): void {
    const path = this.path(name);
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, source.text, { mode: name === PROGRAM ? 0o755 : 0o644 });
    fs.utimesSync(path, source.mtime, source.mtime);
    this.files.set(name, source);
    this.past.push([name, source]);
  }
}
