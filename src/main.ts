export { main } from './cli/main.ts';
export { afterDeath } from './os/windows/watchdog.ts';

/** The entry point of a root's resident server. */
export async function serve(root: string): Promise<void> {
  (await import('./server/server.ts')).serve(root);
}
