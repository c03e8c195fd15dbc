// `npm start`: builds an example from nothing, and then again. It takes the one that needs only Node.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const example = 'fixtures/web';

function tsbuild(comment, ...args) {
  console.error(`\n# ${comment}\n$ tsbuild ${args.join(' ')}`);
  const { status } = spawnSync(process.execPath, ['bin/tsbuild.cjs', ...args], { cwd, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

for (const made of ['build', '.tsbuild']) rmSync(`${cwd}/${example}/${made}`, { recursive: true, force: true });
tsbuild(`Build ${example}/tsbuild.config.ts`, '-C', example);
tsbuild('Again, with nothing to do', '-C', example);
console.error(`\nTo serve it and rebuild as you edit: node bin/tsbuild.cjs -C ${example} --watch dev`);
