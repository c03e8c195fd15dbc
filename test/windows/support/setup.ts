import { spawn, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { lacks } from '../../support/tools.ts';
import { until } from '../../support/until.ts';
import { prepareWine, UNDER_WINE, WINE_TOOLS, windowsPath } from './wine.ts';

/** Starts one server in Windows' Node for the whole run: this Node on Windows, and elsewhere one under Wine. */
export default async function setup({ provide }: TestProject) {
  if (!UNDER_WINE) console.warn('Skipped on Windows: the tests that need a POSIX shell. WSL can run them.');
  if (UNDER_WINE && lacks(...WINE_TOOLS)) return;
  const folder = mkdtempSync(join(tmpdir(), 'tsbuild-windows-'));
  const { node, env } = UNDER_WINE ? prepareWine(folder) : { node: [process.execPath], env: process.env };
  const [portFile, secret] = [join(folder, 'port'), randomUUID()];
  const [program, ...args] = [...node, ...[join(import.meta.dirname, 'server.cjs'), portFile].map(windowsPath)];
  const server = spawn(program, args, { env: { ...env, TEST_SECRET: secret }, stdio: 'ignore' });
  const ended = once(server, 'exit');
  const port = await until(() => existsSync(portFile) && readFileSync(portFile, 'utf8'));
  provide('windows', { port, secret, folder });
  return async () => {
    connect(Number(port), '127.0.0.1')
      .on('error', () => {})
      .end(`${JSON.stringify({ secret })}\n`);
    await ended;
    // This ends the processes of our own prefix only.
    if (UNDER_WINE) for (const flag of ['-k', '-w']) spawnSync('wineserver', [flag], { env });
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
}
