import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from './paths.ts';
import { lacks } from './tools.ts';

/** What fetching and building Lua takes. */
export const LUA_TOOLS = ['cc', 'apt-get', 'dpkg-deb'];
export const LUA_FLAGS = ['-O2', '-DLUA_COMPAT_ALL', '-DLUA_USE_POSIX'];

/** The folder with the sources of Lua 5.2.4, which are taken from a Debian package on first use. */
export function luaSources(): string {
  const sources = join(CACHE, 'lua');
  if (existsSync(sources)) return sources;
  mkdirSync(CACHE, { recursive: true });
  const cwd = mkdtempSync(`${sources}-`);
  try {
    execFileSync('apt-get', ['download', 'librust-lua52-sys-dev'], { cwd, stdio: 'pipe' });
    execFileSync('dpkg-deb', ['-x', String(readdirSync(cwd)[0]), '.'], { cwd });
    const found = readdirSync(cwd, { recursive: true, encoding: 'utf8' }).find((path) => path.endsWith('/lua/src'));
    renameSync(join(cwd, String(found)), sources);
  } catch (error) {
    // Another test file may have been quicker.
    if (!existsSync(sources)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return sources;
}

/** For `test.skipIf`. With `CI` set, sources that cannot be fetched are an error. */
export function lacksLua(): boolean {
  if (lacks(...LUA_TOOLS)) return true;
  try {
    luaSources();
    return false;
  } catch (error) {
    if (process.env.CI) throw error;
    return true;
  }
}

/** Copies the sources to `src/` under `root`. */
export function copyLua(root: string): void {
  cpSync(luaSources(), join(root, 'src'), { recursive: true });
}

/**
 * The script that makes `build/lua` and `build/luac`, with 36 steps. `options` is the text of every chain's options,
 * and `prelude` declares what they need: `{ prelude: "import { ssh } from 'tsbuild'; …", options: '{ machine }' }`.
 */
export function luaScript({ prelude = '', options = '{}', flags = LUA_FLAGS } = {}): string {
  return `import { parse } from 'node:path';
import { chain, executable, files } from 'tsbuild';
${prelude}
const options = ${options};
const flags = ${JSON.stringify(flags)};
const compile = executable('cc', { args: ['-c', ...flags], output: { option: '-o' }, depfile: 'gcc' });
const link = executable('cc', { output: { option: '-o' }, trailingArgs: ['-lm'] });

const object = (source: string) =>
  chain(options).from(source).run(compile).to(\`build/\${parse(source).name}.o\`);

const library = files('src/*.c', { ignore: 'src/{lua,luac}.c' }).map(object);

for (const name of ['lua', 'luac']) {
  chain(name, options)
    .from(object(\`src/\${name}.c\`), library)
    .run(link)
    .to(\`build/\${name}\`);
}
`;
}
