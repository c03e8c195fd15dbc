import { randomBytes } from 'node:crypto';
import { tmpdir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { MachineError } from '../../base/errors.ts';
import { digestText } from '../../fs/digest.ts';
import { tryRealpath } from '../../fs/operations.ts';
import type { BuildContext, Command, Exit } from '../../machine/machine.ts';
import { quoteAll } from '../../machine/shell-words.ts';
import { type Answer, ask } from '../remote/client.ts';
import { Host } from '../remote/host.ts';
import { type Session, Sessions } from '../remote/session.ts';
import { runInPlace } from '../remote/shared-files.ts';
import type { ContainerOptions } from './container.ts';
import { bindMounts, engineOf } from './engine.ts';

const REMOVAL_MS = 30_000;

/** One build's use of an image. */
export class Containers {
  private readonly engine: string[];
  private readonly mounts: string[];
  private readonly sessions: Sessions;
  private readonly ended = new AbortController();
  private id: Promise<string> | undefined;

  constructor(
    private readonly build: BuildContext,
    private readonly name: string,
    private readonly image: string,
    private readonly options: ContainerOptions,
  ) {
    this.engine = engineOf(options);
    // A build with no records keeps its temporary files in the system's folder.
    const temporary = build.crashLog ? [] : [tmpdir()];
    this.mounts = [build.root, ...(options.mounts ?? []), ...temporary].map((path) => resolve(build.root, path));
    this.sessions = new Sessions(build, {
      name,
      reachHint: this.hint,
      folderHint: 'add it to the mounts option',
      open: (signal) => this.start(signal),
    });
    build.defer(() => this.ended.abort());
  }

  async identify(): Promise<string> {
    const { args = [], mounts = [] } = this.options;
    // Only a digest, since `-e NAME=value` may be among the arguments.
    const settings = args.length + mounts.length > 0 ? ` with ${digestText(JSON.stringify([args, mounts]))}` : '';
    return (await this.imageId()) + settings;
  }

  async run(command: Command): Promise<Exit> {
    const mountsByHand = this.options.args?.some((arg) => /^(-v|--volume|--mount)/.test(arg));
    const unseen = mountsByHand ? undefined : command.outputs.find((path) => !this.isMounted(path));
    if (unseen === undefined) return this.sessions.run(command);
    throw new MachineError(`${this.name} cannot write ${unseen}, which is outside the folders that it mounts`, {
      hints: [`add ${dirname(unseen)} to the mounts option`],
    });
  }

  private isMounted(path: string): boolean {
    const real = tryRealpath(dirname(path)) ?? dirname(path);
    return this.mounts.some((mount) => path === mount || `${real}/`.startsWith(`${tryRealpath(mount)}/`));
  }

  private get hint(): string {
    return `check that this works: ${quoteAll([...this.engine, 'run', '--rm', '--entrypoint', 'sh', this.image, '-c', ':'])}`;
  }

  private ask(args: string[], signal = this.ended.signal): Promise<Answer> {
    return ask({ argv: [...this.engine, ...args] }, signal);
  }

  /** Found once, so that the container is surely of the image that the records name. */
  private imageId(): Promise<string> {
    this.id ??= this.findImage().catch((error) => {
      this.id = undefined;
      throw error;
    });
    return this.id;
  }

  private async findImage(): Promise<string> {
    const inspect = (): Promise<Answer> => this.ask(['image', 'inspect', '--format', '{{.Id}}', this.image]);
    let answer = await inspect();
    if (!answer.ok && !/--pull[= ]never/.test(this.options.args?.join(' ') ?? '')) {
      answer = await this.ask(['pull', '--quiet', this.image]);
      if (answer.ok) answer = await inspect();
    }
    if (answer.ok) return answer.text;
    throw new MachineError(`cannot reach ${this.name}: ${answer.complaint}`, { hints: [this.hint] });
  }

  /** Who to be inside, so that outputs are ours. Under a rootless engine that is root. */
  private async user(): Promise<string> {
    const [uid = 0, gid = 0] = [process.getuid?.(), process.getgid?.()];
    const info = uid === 0 ? '' : (await this.ask(['info', '--format', '{{json .}}'])).text;
    return /"rootless":\s*true|name=rootless/.test(info) ? '0:0' : `${uid}:${gid}`;
  }

  /** The container's first process is a shell that reads from us, so it goes when we do, even by `kill -9`. */
  private async start(signal: AbortSignal): Promise<Session> {
    const [image, user] = await Promise.all([this.imageId(), this.user()]);
    const name = `tsbuild-${randomBytes(8).toString('hex')}`;
    const removal = ['rm', '--force', name];
    this.build.onCrash([...this.engine, ...removal]);
    const remove = (): Promise<Answer> => this.ask(removal, AbortSignal.timeout(REMOVAL_MS));
    const run = [
      'run',
      '--rm',
      '-i',
      '--stop-timeout=3',
      '--name',
      name,
      '--user',
      user,
      ...bindMounts(this.build.root, this.mounts),
    ];
    const first = { argv: [...this.engine, ...run, ...(this.options.args ?? []), '--entrypoint', 'sh', image] };
    const more = { argv: [...this.engine, 'exec', '-i', name, 'sh'] };
    const host = await Host.open(first, more, signal).catch(async (error) => {
      await remove();
      throw error;
    });
    return {
      get lost() {
        return host.loss !== undefined;
      },
      run: (command) => runInPlace(host, command),
      close: async () => {
        if (!(await host.close())) await remove();
      },
    };
  }
}
