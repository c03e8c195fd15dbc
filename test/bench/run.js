// Node 20 cannot run TypeScript, so the benchmark is compiled first.
import { fileURLToPath } from 'node:url';
import { build, stop } from 'esbuild';

// Two folders deep, like the sources, which find the repository from there.
const compiled = new URL('../../node_modules/.cache/tsbuild-bench.mjs', import.meta.url);
await build({
  entryPoints: [fileURLToPath(new URL('main.ts', import.meta.url))],
  outfile: fileURLToPath(compiled),
  bundle: true,
  format: 'esm',
  platform: 'node',
});
await stop();
await import(compiled.href);
