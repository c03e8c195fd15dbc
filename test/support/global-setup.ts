import { execFileSync } from 'node:child_process';
import { REPOSITORY } from './paths.ts';

/** Tests run what is in dist/, so it is rebuilt first. */
export default function setup(): void {
  execFileSync(process.execPath, ['bin/build.js'], { cwd: REPOSITORY, stdio: 'inherit' });
}
