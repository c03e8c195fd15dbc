import { tmpdir } from 'node:os';
import { MachineError } from '../../base/errors.ts';
import { quoteAll } from '../../base/quote.ts';
import { digestText } from '../../fs/digest.ts';
import { tryRealpath } from '../../fs/operations.ts';
import type { BuildContext, Command, Exit } from '../../machine/machine.ts';
import { dirname, resolve } from '../../os/paths.ts';
import { type ClientResult, runClient } from '../remote/client.ts';
import { type Connection, Connector } from '../remote/connection.ts';
import { Host } from '../remote/host.ts';
import { containerName, findImage, splitArgs } from './image.ts';
import type { ContainerOptions } from './options.ts';
import { bindMounts, engineOf } from './options.ts';

const REMOVAL_MS = 30_000;

/** Runs one build's commands in a container of one image. */
export class ContainerRunner {
  private readonly engine: string[];
  private readonly mounts: string[];
  private readonly connector: Connector;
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
    // They go by their real path, and on macOS that folder is behind a link.
    const temporary = build.crashLog ? [] : [tryRealpath(tmpdir()) ?? tmpdir()];
    this.mounts = [build.root, ...(options.mounts ?? []), ...temporary].map((path) => resolve(build.root, path));
    this.connector = new Connector(build, {
      name,
      reachHint: this.hint,
      folderHint: 'add it to the mounts option',
      open: (signal) => this.start(signal),
    });
    build.defer(() => this.ended.abort());
  }

  async identify(): Promise<string> {
    const { args = [], mounts = [] } = this.options;
    // Only a digest is recorded, since the arguments may hold a secret, as in `-e NAME=value`.
    const settings = args.length + mounts.length > 0 ? ` with ${digestText(JSON.stringify([args, mounts]))}` : '';
    return (await this.imageId()) + settings;
  }

  async run(command: Command): Promise<Exit> {
    const hasOwnMounts = this.options.args?.some((arg) => /^(-v|--volume|--mount)/.test(arg));
    const unseen = hasOwnMounts ? undefined : command.outputs.find((path) => !this.isMounted(path));
    if (unseen === undefined) return this.connector.run(command);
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

  private runClient(args: string[], signal = this.ended.signal): Promise<ClientResult> {
    return runClient({ argv: [...this.engine, ...args] }, signal);
  }

  /** Looks the id up once, so that the container runs the same image that the records name. */
  private imageId(): Promise<string> {
    this.id ??= this.findImage().catch((error) => {
      this.id = undefined;
      throw error;
    });
    return this.id;
  }

  private async findImage(): Promise<string> {
    const calls = {
      call: (args: string[]) => this.runClient(args),
      willCreate: (name: string) => this.willCreate(name),
    };
    const result = await findImage(calls, this.image, splitArgs(this.options.args ?? []).choice);
    if (result.ok) return result.text;
    throw new MachineError(`cannot reach ${this.name}: ${result.errorText}`, { hints: [this.hint] });
  }

  /** Has the next build remove a container if this one is killed, and returns the function that removes it now. */
  private willCreate(name: string): () => Promise<ClientResult> {
    const removal = ['rm', '--force', '--volumes', name];
    this.build.onCrash([...this.engine, ...removal]);
    return () => this.runClient(removal, AbortSignal.timeout(REMOVAL_MS));
  }

  /** The user to run as, so that the local user owns the outputs. Under a rootless engine that is root. */
  private async user(): Promise<string> {
    const [uid = 0, gid = 0] = [process.getuid?.(), process.getgid?.()];
    const info = uid === 0 ? '' : (await this.runClient(['info', '--format', '{{json .}}'])).text;
    return /"rootless":\s*true|name=rootless/.test(info) ? '0:0' : `${uid}:${gid}`;
  }

  /** Starts the container. Its first process is a shell that reads from tsbuild, so it ends even after a `kill -9`. */
  private async start(signal: AbortSignal): Promise<Connection> {
    const [image, user] = await Promise.all([this.imageId(), this.user()]);
    const name = containerName();
    const remove = this.willCreate(name);
    const run = [...this.engine, 'run', '--rm', '-i', '--stop-timeout=3', '--name', name, '--user', user];
    const mounts = bindMounts(this.build.root, this.mounts);
    const { byId } = splitArgs(this.options.args ?? []);
    const first = { argv: [...run, ...mounts, ...byId, '--entrypoint', 'sh', image] };
    const more = { argv: [...this.engine, 'exec', '-i', name, 'sh'] };
    const host = await Host.open(first, more, signal).catch(async (error) => {
      await remove();
      throw error;
    });
    return {
      get lost() {
        return host.disconnection !== undefined;
      },
      run: (command) => host.runInPlace(command),
      close: async () => {
        if (!(await host.close())) await remove();
      },
    };
  }
}
