import { chmodSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { project } from '../../support/index.ts';

describe('a folder on PATH that cannot be entered', () => {
  function withLockedPath(script: string) {
    const p = project({ in: 'text', '../locked/cp': '#!/bin/sh\nexit 1' }, script).unprivileged();
    chmodSync(p.path('../locked'), 0);
    return { p, env: { PATH: `${p.path('../locked')}:${p.path('../locked/bin')}:${process.env.PATH}` } };
  }

  test('is skipped, as sh skips it', async () => {
    const { p, env } = withLockedPath(`chain().from('in').run(executable('cp')).to('out');`);
    await p.build({ env });
    expect([p.read('out'), (await p.build({ env })).ran]).toEqual(['text', []]);
  });

  test('does not hide that a program is missing', async () => {
    const { p, env } = withLockedPath(`chain().run(executable('no-such-program')).to('out');`);
    const { stderr } = await p.run({ env });
    expect(stderr).toMatch(/no-such-program.*(not found|PATH)/);
    expect(stderr).not.toContain('permission');
  });
});

describe('an unreadable folder', () => {
  function withLocked(folder: string, script: string) {
    const p = project({ 'src/a.c': 'a', [`${folder}/sub/b.c`]: 'b' }, script).unprivileged();
    chmodSync(p.path(folder), 0);
    return p;
  }
  const joining = (files: string) => `chain().from(${files}).run(cmd\`cat {in} > {out}\`).to('out');`;

  test.each([
    ['src/.cache', "glob('**/*.c')"],
    ['src/.cache', "files('./src/**')"],
    ['data', "glob('**/*.c', { ignore: 'data/**/*' })"],
    ['src/data', "glob(['src/**/*.c', '!**/{data,other}/**/*'])"],
    ['data', "glob(['src/*.c', 'data/*.c', 'data/sub/b.c'], { ignore: 'data/**' })"],
  ])('%s is passed over by %s, which could match nothing in it', async (folder, files) => {
    const p = withLocked(folder, joining(files));
    await p.build();
    expect(p.read('out')).toBe('a');
  });

  test('is passed over behind a link that could not match', async () => {
    const p = withLocked('data', joining("glob('src/*.c')"));
    symlinkSync('../data/sub/b.c', p.path('src/notes.txt'));
    await p.build();
    symlinkSync('../data/sub/b.c', p.path('src/b.c'));
    expect((await p.run()).stderr).toMatch(/cannot read .*src\/b\.c, where "src\/\*\.c" could match/);
  });

  test.each([
    ['data', "glob('**/*.c')"],
    ['data', "files('{src,data}/*.c')"],
    ['data', "glob('data/sub/b.c')"],
    ['src/data', "glob('../project/src/**')"],
    ['src/.cache', "glob('src/**/*.c', { dot: true })"],
    ['data', "glob('**/*.c', { ignore: 'data/*.c' })"],
  ])('%s is a clear error for %s, which could match in it', async (folder, files) => {
    const run = await withLocked(folder, joining(files)).run();
    expect(run.stderr).toMatch(
      new RegExp(`cannot read .*/${folder}.* could match: permission denied[^]*ignore option`),
    );
    expect(run.status).toBe(1);
  });
});
