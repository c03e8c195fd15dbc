import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Chain, type CurrentScript, chain, type Files, optional, type StepContext } from '../index.ts';
import { readLockfile } from './lockfiles.ts';
import type { Member, Packages } from './packages.ts';

const FOLDER = '.tsbuild/out/pins';
/** Raise it when the same lockfile comes to give other digests. */
const FORMAT = 1;

const fileOf = ({ name }: Member): string =>
  `${FOLDER}/${encodeURIComponent(name).replace('%40', '@').replace('%2F', '+')}`;
const digest = (data: string | Buffer): string => createHash('sha256').update(data).digest('hex');

/**
 * A file for each package, with a digest of what the lockfile pins for it and of what is installed for that.
 * A step writes them, so the lockfile is parsed only when it has changed, and after `install` has had its turn.
 */
export class Pins {
  private readonly exist: boolean;

  constructor({ root, has }: CurrentScript, packages: Packages, install: Chain | undefined) {
    const { manager, members } = packages;
    const { kind, lockfiles, installed } = manager;
    const notes = installed ? [installed] : [];
    this.exist = install !== undefined || [...lockfiles, ...notes].some(has);
    if (!this.exist) return;
    const all = [...new Set([packages.root, ...members])];

    function readPins({ log }: StepContext): void {
      const read = (name: string | undefined): Buffer | undefined =>
        name && existsSync(join(root, name)) ? readFileSync(join(root, name)) : undefined;
      const name = lockfiles.find((each) => existsSync(join(root, each)));
      const [locked, present] = [read(name), read(installed)];
      const pinsOf = locked && readLockfile(kind, String(locked), present && String(present));
      if (locked && !pinsOf) log(`${name} cannot be read package by package, so any change in it reruns every script`);
      if (manager.isPlugAndPlay) log(`under Plug'n'Play, every script is started through "${manager.program} run"`);
      const digestOf = (member: Member): string => digest([...new Set(pinsOf?.(member))].sort().join('\n'));
      // The root's tools are on every package's PATH.
      const shared = pinsOf ? digestOf(packages.root) : digest(locked ?? '') + digest(present ?? '');
      for (const member of members) writeFileSync(join(root, fileOf(member)), `${shared}\n${digestOf(member)}\n`);
    }

    chain({ default: false, freshness: 'content' })
      .after(install ?? [])
      .call(readPins, {
        label: 'read the lockfile',
        needs: [[...lockfiles, ...notes].map(optional), all.map(({ dir }) => `${dir}/package.json`)],
        output: `${FOLDER}/`,
        key: FORMAT,
      });
  }

  of(member: Member): Files {
    return this.exist ? fileOf(member) : [];
  }
}
