import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { Sshd } from '../backends/servers/sshd.ts';
import { copyLua, LUA_FLAGS, luaScript, luaSources } from '../support/lua.ts';
import { findTool } from '../support/tools.ts';
import { until } from '../support/until.ts';
import { measure, type Results, race, type Sample } from './timing.ts';
import { clean, progress, SMOKE, TSBUILD, writeTree } from './workspace.ts';

const flags = SMOKE ? LUA_FLAGS.slice(1) : LUA_FLAGS;

function ninjaFile(): string {
  const names = readdirSync(luaSources()).flatMap((file) => /^(.*)\.c$/.exec(file)?.[1] ?? []);
  const library = names.filter((name) => !/^luac?$/.test(name)).map((name) => `build/${name}.o`);
  return [
    `rule cc\n  command = cc -c ${flags.join(' ')} -MD -MF $out.d -o $out $in\n  depfile = $out.d\n  deps = gcc`,
    'rule link\n  command = cc -o $out $in -lm',
    ...names.map((name) => `build build/${name}.o: cc src/${name}.c`),
    ...['lua', 'luac'].map((name) => `build build/${name}: link build/${name}.o ${library.join(' ')}`),
    '',
  ].join('\n');
}

/** A fresh checkout, and the trial that builds it from nothing. */
function checkout(
  name: string,
  command: readonly string[],
  more: Record<string, string> = {},
): () => Sample | undefined {
  const root = writeTree(
    name,
    Object.entries({ 'tsbuild.config.ts': luaScript({ flags }), 'build.ninja': ninjaFile(), ...more }),
  );
  copyLua(root);
  return () => {
    clean(root, 'build', '.tsbuild', '.ninja_log', '.ninja_deps');
    const sample = measure(command, root);
    const answer = execFileSync(join(root, 'build/lua'), ['-e', 'print(6*7)'], { encoding: 'utf8' });
    if (answer !== '42\n') throw new Error(`${name} built a Lua that prints ${answer}`);
    return sample;
  };
}

export function buildLua(): Results {
  return race(5, { tsbuild: checkout('lua-tsbuild', TSBUILD), ninja: checkout('lua-ninja', ['ninja', '-j2']) });
}

export function discoverLua(): Results {
  const traced = checkout('lua-traced', [...TSBUILD, '--discover']);
  return race(5, { tsbuild: traced, 'tsbuild untraced': checkout('lua-untraced', TSBUILD) });
}

/** Both checkouts have 20,000 other files. The host has its copies of those from a first build, which does not count. */
export async function buildLuaOverSsh(): Promise<Results> {
  const names = Array.from({ length: SMOKE ? 200 : 20_000 }, (_, n) => `other/${Math.floor(n / 100)}/${n}.txt`);
  const others = Object.fromEntries(names.map((name) => [name, `${name}\n`]));
  const server = new Sshd();
  try {
    await server.setUp();
    const options = `{ machine: ssh('builder', ${JSON.stringify({ args: server.args, slots: 2, dir: server.home })}) }`;
    const script = luaScript({ prelude: `import { ssh } from 'tsbuild';`, options, flags });
    const remote = checkout('lua-ssh', TSBUILD, { ...others, 'tsbuild.config.ts': script });
    progress(`  the first build, which copies every file: ${Math.round(remote()?.ms ?? 0)} ms`);
    return race(5, { tsbuild: remote, 'tsbuild locally': checkout('lua-local', TSBUILD, others) });
  } finally {
    await server.dispose();
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A second checkout, built from what a first one put on nginx. */
export async function restoreLua(): Promise<Results> {
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const config = `daemon off; pid pid; events {}
    http { access_log off; log_not_found off; ${temporary.join(' ')}
      server { listen 127.0.0.1:${port}; root store;
        location ~ "^/(ac|cas)/[0-9a-f]{64}$" { dav_methods PUT; create_full_put_path on; client_max_body_size 0; } } }`;
  const folder = writeTree('nginx', [['nginx.conf', config]]);
  mkdirSync(join(folder, 'store'));
  chmodSync(join(folder, 'store'), 0o777);
  const nginx = spawn(findTool('nginx') ?? 'nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    stdio: 'inherit',
  });
  const exited = once(nginx, 'exit');
  process.on('exit', () => nginx.kill());
  try {
    await Promise.race([until(() => existsSync(join(folder, 'pid'))), exited]);
    // Each run gets an empty local cache, so that every byte comes from the server.
    let runs = 0;
    const remote = (name: string) => {
      const command = [...TSBUILD, '--remote-cache', `http://127.0.0.1:${port}`];
      return checkout(name, [...command, `--cache=${join(folder, `local-${runs++}`)}`])();
    };
    remote('lua-first');
    return race(5, { tsbuild: () => remote('lua-second'), 'full build': checkout('lua-uncached', TSBUILD) });
  } finally {
    nginx.kill();
    await exited;
  }
}
