import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { ScriptError } from '../base/errors.ts';
import { explainDiskError } from '../base/system-errors.ts';
import type { BuildEvent, Reporter, StepInfo } from '../events/events.ts';
import { tryStat } from '../fs/operations.ts';
import { stepTitle, timeSpan } from './phrases.ts';
import type { Screen } from './screen.ts';

type Event<Type> = Extract<BuildEvent, { type: Type }>;

const SLOWEST_SHOWN = 5;
const MAX_PATH_SHOWN = 10;

const OPENING = '{"displayTimeUnit":"ms","traceEvents":[\n';
const FIRST_EVENT = { ph: 'M', name: 'process_name', pid: 1, args: { name: 'tsbuild' } };

/** Throws unless the path is free, or holds an earlier trace. In make, `--trace` takes no value, so a source may follow it. */
export function checkTracePath(path: string): void {
  const stats = tryStat(path);
  if (stats?.isDirectory()) throw new ScriptError(`--trace takes a file, and ${path} is a folder`);
  if (!stats?.isFile() || stats.size === 0) return;
  const expected = Buffer.from(OPENING + JSON.stringify(FIRST_EVENT));
  const found = Buffer.alloc(expected.length);
  const fd = openSync(path, 'r');
  readSync(fd, found);
  closeSync(fd);
  if (found.equals(expected)) return;
  const hints = ['--trace takes the file to write, as in --trace trace.json; --explain says why each step runs'];
  throw new ScriptError(`--trace would overwrite ${path}, which is not a trace`, { hints });
}

/** One step's time, in milliseconds from the start of the build. */
interface Span {
  readonly step: StepInfo;
  readonly lane: string;
  readonly start: number;
  readonly duration: number;
  readonly details: object;
  /** The longest run of steps that each waited for the one before and that ends here: its time, and the step before. */
  readonly pathTime: number;
  readonly before: Span | undefined;
}

/** Writes a build, or the latest round of `--watch`, as a Chrome trace, and says where the time went. */
export class TraceReporter implements Reporter {
  private origin = 0;
  private readonly starts = new Map<number, Event<'step-start'> & { time: number }>();
  private readonly spans = new Map<number, Span>();
  /** When each lane's latest span ends. */
  private readonly lanes = new Map<string, number>();
  private building = false;

  /** Without a `screen`, only the file is written. */
  constructor(
    private readonly path: string,
    private readonly screen: Screen | undefined,
  ) {}

  onEvent(event: BuildEvent): void {
    if (event.type === 'build-start') this.begin();
    else if (event.type === 'step-start') this.starts.set(event.step.id, { ...event, time: this.now() });
    else if (event.type === 'step-end') this.add(event);
    // The report is printed before the failures, which must come last.
    else if (event.type === 'build-end' || (event.type === 'failure' && event.step)) this.close();
  }

  close(): void {
    if (!this.building) return;
    this.building = false;
    try {
      // The build itself may have made a file there.
      checkTracePath(this.path);
      writeFileSync(this.path, this.toJson());
    } catch (error) {
      throw explainDiskError(error, this.path);
    }
    if (this.spans.size > 0) this.screen?.say(this.whereTimeWent().join('\n'));
  }

  private now(): number {
    return Number(process.hrtime.bigint()) / 1e6 - this.origin;
  }

  private begin(): void {
    this.origin += this.now();
    this.building = true;
    for (const map of [this.starts, this.spans, this.lanes]) map.clear();
  }

  private add({ step, status, duration, after }: Event<'step-end'>): void {
    const started = this.starts.get(step.id);
    // Events come late while a step has the terminal, so the earlier of the two estimates is the better.
    const earliest = Math.max(0, Math.min(started?.time ?? Infinity, this.now() - duration));
    const lane = started?.lane ?? this.spareLane(earliest);
    const start = Math.max(earliest, this.lanes.get(lane) ?? 0);
    this.lanes.set(lane, start + duration);
    let before: Span | undefined;
    for (const id of after) {
      const span = this.spans.get(id);
      if (span && span.pathTime >= (before?.pathTime ?? 0)) before = span;
    }
    const details = { status, command: started?.command, reason: started?.reason.text };
    const pathTime = (before?.pathTime ?? 0) + duration;
    this.spans.set(step.id, { step, lane, start, duration, details, pathTime, before });
  }

  /** Picks a lane for a step that takes no job slot. */
  private spareLane(start: number): string {
    let number = 1;
    while ((this.lanes.get(`no slot ${number}`) ?? 0) > start) number++;
    return `no slot ${number}`;
  }

  private criticalPath(): Span[] {
    const path: Span[] = [];
    let last: Span | undefined;
    for (const span of this.spans.values()) if (span.pathTime >= (last?.pathTime ?? 0)) last = span;
    for (let span = last; span; span = span.before) path.push(span);
    return path.reverse();
  }

  private toJson(): string {
    const names = [...this.lanes.keys()].sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    const threads = new Map(names.map((name, index) => [name, index + 1]));
    const critical = new Set(this.criticalPath());
    const micro = (ms: number): number => Math.round(ms * 1000);
    const events = [
      FIRST_EVENT,
      ...[...threads].map(([name, tid]) => ({ ph: 'M', name: 'thread_name', pid: 1, tid, args: { name } })),
      ...[...this.spans.values()].map((span) => ({
        ph: 'X',
        name: stepTitle(span.step),
        cat: critical.has(span) ? 'step,critical' : 'step',
        pid: 1,
        tid: threads.get(span.lane),
        ts: micro(span.start),
        dur: micro(span.start + span.duration) - micro(span.start),
        args: span.details,
      })),
    ];
    return `${OPENING}${events.map((event) => JSON.stringify(event)).join(',\n')}\n]}\n`;
  }

  private whereTimeWent(): string[] {
    const line = ({ duration, step }: Span): string => `${timeSpan(duration).padStart(8)}  ${stepTitle(step)}`;
    const slowest = (spans: Iterable<Span>, count: number): Span[] =>
      [...spans].sort((a, b) => b.duration - a.duration).slice(0, count);
    const path = this.criticalPath();
    const shown = new Set(slowest(path, MAX_PATH_SHOWN));
    return [
      `critical path: ${timeSpan(path.at(-1)?.pathTime ?? 0)}`,
      ...path.filter((span) => shown.has(span)).map(line),
      ...(path.length > shown.size ? [`          and ${path.length - shown.size} quicker`] : []),
      'slowest steps:',
      ...slowest(this.spans.values(), SLOWEST_SHOWN).map(line),
    ];
  }
}
