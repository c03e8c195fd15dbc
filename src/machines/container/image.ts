import { randomBytes } from 'node:crypto';
import type { ClientResult } from '../remote/client.ts';

/** The options of `run` that decide which image a name means, or how it is pulled. All but the first take a value. */
const IMAGE_OPTION = /^--(tls-verify|pull|platform|os|arch|variant|authfile|creds|cert-dir|decryption-key)(?:=(.*))?$/s;

/** The calls to the engine that finding an image takes. */
export interface EngineCalls {
  call(args: string[]): Promise<ClientResult>;
  /** Notes a container that is about to be made, and returns the function that removes it. */
  willCreate(name: string): () => Promise<unknown>;
}

export const containerName = (): string => `tsbuild-${randomBytes(8).toString('hex')}`;

/** Splits the arguments for `run`. `byId` lacks `--pull`, since neither engine can pull an id. */
export function splitArgs(args: readonly string[]): { choice: Map<string, string>; byId: string[] } {
  const choice = new Map<string, string>();
  const byId: string[] = [];
  for (let at = 0; at < args.length; at++) {
    const start = at;
    const [, name, value] = IMAGE_OPTION.exec(args[at] as string) ?? [];
    if (name) choice.set(name, value ?? (name === 'tls-verify' ? 'true' : (args[++at] ?? '')));
    if (name !== 'pull') byId.push(...args.slice(start, at + 1));
  }
  return { choice, byId };
}

/**
 * Finds the id of the image that `run` would use, and pulls it where `run` would. Unless the stored image plainly
 * fits, the engine chooses by creating a container. `image inspect --platform` cannot do that: podman lacks it, and
 * Docker's containerd store cannot run the id of one platform's image.
 */
export async function findImage(
  engine: EngineCalls,
  image: string,
  choice: ReadonlyMap<string, string>,
): Promise<ClientResult> {
  const usesStored = /^(missing|never)$/.test(choice.get('pull') ?? 'missing');
  if (usesStored && !['os', 'arch', 'variant'].some((name) => choice.has(name))) {
    const stored = await engine.call(['image', 'inspect', '--format', '{{.Id}} {{.Os}}/{{.Architecture}}', image]);
    const [id = '', platform] = stored.text.split(' ');
    const wanted = choice.get('platform') ?? (process.env.DOCKER_DEFAULT_PLATFORM || platform);
    if (stored.ok && wanted === platform) return { ...stored, text: id };
  }
  const name = containerName();
  const remove = engine.willCreate(name);
  try {
    const options = [...choice].map(([option, value]) => `--${option}=${value}`);
    const created = await engine.call(['create', '--name', name, ...options, '--entrypoint', 'sh', image]);
    return created.ok ? await engine.call(['container', 'inspect', '--format', '{{.Image}}', name]) : created;
  } finally {
    await remove();
  }
}
