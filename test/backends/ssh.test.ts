import {
  appendFileSync,
  linkSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { chain, cmd, execute, ssh } from 'tsbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { BIN, lacks, type Project, project } from '../support/index.ts';
import { scenarios } from './scenarios.ts';
import { SSH_TOOLS, Sshd } from './servers/sshd.ts';

describe.skipIf(lacks(...SSH_TOOLS, 'cc'))('ssh', () => {
  let server: Sshd;
  beforeAll(async () => {
    server = new Sshd();
    await server.setUp();
  });
  afterAll(() => server.dispose());

  const machine = (options = {}) => {
    const place = 'sharedFiles' in options ? {} : { dir: server.home };
    return `ssh('builder', ${JSON.stringify({ args: server.args, ...place, ...options })})`;
  };
  /** Where the host keeps its copy of a local file. */
  const copyOf = (p: Project, name: string) => {
    const candidates = readdirSync(server.home).map((folder) => `${server.home}/${folder}/tree${p.path(name)}`);
    return candidates.find((path) => statSync(path, { throwIfNoEntry: false })) as string;
  };
  const shell = (line: string, options = '{}') =>
    `executable('sh', { args: ['-c', ${JSON.stringify(line)}], ...${options} })`;
  const program = (flags = '[]', options = {}) => `
    const cc = executable('cc', { args: ${flags}, output: { option: '-o' }, depfile: 'gcc' });
    chain({ machine: ${machine(options)} }).from('main.c').run(cc).to('app');`;
  const answer = async (p: Project) => {
    await p.build();
    return (await p.spawn('./app').exit()).status;
  };

  const { stuck } = scenarios({
    name: 'ssh builder',
    machine,
    opened: () => server.logins,
    held: () => [],
    crash: () => server.crash().then(() => () => server.start()),
  });

  describe('headers', () => {
    test('arrive before there is a depfile, and so does one that is included later', async () => {
      const p = project(
        { 'main.c': '#include "a/one.h"\nint main() { return N; }', 'a/one.h': '#define N 1' },
        program(),
      );
      expect(await answer(p)).toBe(1);
      p.write('a/one.h', '#include "../b/two"').write('b/two', '#define N 2');
      expect(await answer(p)).toBe(2);
      expect(await answer(p.write('b/two', '#define N 3'))).toBe(3);
      expect((await p.build()).ran).toEqual([]);
    });

    test("of the host's system are neither tracked nor sent, and those of -isystem are", async () => {
      const tree = { 'main.c': '#include <stdio.h>\n#include <n.h>\nint main() { return N; }', 'v/n.h': '#define N 1' };
      const p = project(tree, program(`['-isystem', 'v']`));
      expect(await answer(p)).toBe(1);
      expect(await answer(p.write('v/n.h', '#define N 2'))).toBe(2);
      expect([(await p.build()).ran, copyOf(p, '/usr/include/stdio.h')]).toEqual([[], undefined]);
    });

    test('are gone over there once they are gone here', async () => {
      const tree = {
        'main.c': '#include <n.h>\nint main() { return N; }',
        'a/n.h': '#define N 1',
        'b/n.h': '#define N 2',
      };
      const p = project(tree, program(`['-Ia', '-Ib']`));
      expect(await answer(p)).toBe(1);
      p.remove('a/n.h');
      expect(await answer(p)).toBe(2);
    });

    test('are found by an absolute path into the root, and through a link', async () => {
      const p = project({ 'main.c': '#include <n.h>\nint main() { return N; }', '../shared/n.h': '#define N 1' });
      symlinkSync(p.path('../shared'), p.path('include'));
      p.script(program(`['-I' + import.meta.dirname + '/include']`));
      expect(await answer(p)).toBe(1);
      expect((await p.build()).ran).toEqual([]);
      expect(await answer(p.write('../shared/n.h', '#define N 2'))).toBe(2);
    });

    test('that a step makes arrive in the same build', async () => {
      const p = project({
        'main.c': '#include "n.h"\nint main() { return N; }',
        'first.c': '',
        'n.txt': '#define N 4',
      });
      p.script(`
        const machine = ${machine()};
        const cc = executable('cc', { output: { option: '-o' }, depfile: 'gcc' });
        const first = chain({ machine }).from('first.c').run(cc, { args: ['-c'] }).to('first.o');
        const header = chain().after(first).from('n.txt').run(cmd\`cp {in} {out}\`).to('n.h');
        chain({ machine }).after(header).from('main.c').run(cc).to('app');`);
      expect(await answer(p)).toBe(4);
    });

    test('that are saved, replaced, removed or made in mid-build are current for the next step', async () => {
      const headers = ['saved', 'moved/n', 'new/deep/n', 'gone', 'linked', 'hard', 'made.env'];
      const p = project({
        ...Object.fromEntries(['saved', 'moved/n', 'gone', '../target', '../twin'].map((name) => [name, '0\n'])),
        'later/gone': '1\n',
        '.gitignore': '*.env',
        'empty.c': '',
      });
      symlinkSync('../target', p.path('linked'));
      linkSync(p.path('../twin'), p.path('hard'));
      const edits = [
        'echo 1 > saved',
        'mv moved old; mkdir moved; echo 1 > moved/n',
        'mkdir -p new/deep; echo 1 > new/deep/n; echo > new/secret.env',
        'rm gone',
        'echo 1 > ../target',
        'echo 1 > ../twin',
        'echo 1 > made.env',
      ];
      for (const [n, header] of headers.entries()) p.write(`${n}.c`, `#include "${header}"`);
      p.script(`
        const machine = ${machine()};
        const cpp = executable('cc', { args: ['-E', '-P', '-Ilater'], output: { option: '-o' }, depfile: 'gcc' });
        let last = chain({ machine }).from('empty.c').run(cpp).to('out/first');
        for (const [n, line] of ${JSON.stringify(edits)}.entries()) {
          const edit = chain('edit' + n).after(last).run(executable('sh', { args: ['-c', line] }));
          const before = line.endsWith('made.env') ? edit.to('made.env') : edit;
          last = chain({ machine }).after(before).from(n + '.c').run(cpp).to('out/' + n);
        }`);
      await p.build();
      expect(headers.map((_, n) => p.read(`out/${n}`))).toEqual(headers.map(() => '1\n'));
      expect([copyOf(p, 'new/secret.env'), copyOf(p, 'gone')]).toEqual([undefined, undefined]);
    });

    test.each([
      ['grows', 'echo "/* a longer text */ #define N 3" > a/n.h', 3],
      ['shrinks', 'echo "#define N 3" > a/n.h', 3],
      ['is removed', 'rm -f a/n.h', 2],
      ['is a link that is removed', 'rm -f a/n.h a/link.h', 2],
    ])('arrive whole or not at all if one %s while ssh connects', async (_, edit, expected) => {
      const tree = { 'main.c': '#include <n.h>\nint main() { return N; }', 'b/n.h': '#define N 2' };
      const p = project({ ...tree, '../connected.sh': '' });
      const hook = ['-o', 'PermitLocalCommand=yes', '-o', `LocalCommand=sh '${p.path('../connected.sh')}'`];
      p.script(program(`['-Werror', '-Ia', '-Ib']`, { args: [...hook, ...server.args] }));
      expect(await answer(p.write('a/n.h', '#define N 1'))).toBe(1);
      symlinkSync('n.h', p.path('a/link.h'));
      p.write('a/n.h', '#define N (4)').write('../connected.sh', `sleep 1; cd '${p.path('.')}'; ${edit}`);
      expect(await answer(p)).toBe(expected);
      p.write('../connected.sh', '').write('a/n.h', '#define N (4)');
      expect(await answer(p)).toBe(4);
    });

    test('are sent again in the same build after a command has written to their copy', async () => {
      const tree = { 'main.c': '#include "n.h"\nint main() { return N; }', 'n.h': '#define N 7', 'first.c': '' };
      const p = project(tree).script(`
        const machine = ${machine()};
        const cc = executable('cc', { output: { option: '-o' }, depfile: 'gcc' });
        const first = chain({ machine }).from('first.c').run(cc, { args: ['-c'] }).to('first.o');
        const spoil = chain('spoil', { machine }).after(first).from('n.h').run(${shell('echo spoilt >> "$0"')});
        const folder = chain({ machine }).after(spoil).run(${shell('touch "$0/made"')}).to('gen/');
        chain({ machine }).after(folder).from('main.c').run(cc).to('app');`);
      expect(await answer(p)).toBe(7);
    });

    test.skipIf(lacks('strace'))('cost no look at the other files for each step', async () => {
      const sources = Object.fromEntries(Array.from({ length: 16 }, (_, n) => [`${n}.c`, '']));
      const p = project({ ...sources, 'docs/bystander': '' }).script(`
        const cpp = executable('cc', { args: ['-E'], output: { option: '-o' }, depfile: 'gcc' });
        for (const name of files('*.c')) chain({ machine: ${machine({ slots: 1 })} }).from(name).run(cpp).to(\`out/\${name}/i\`);`);
      await p.exec('strace', '-o', '../calls', '-e', 'trace=%%stat', process.execPath, BIN);
      expect([p.exists('out/15.c/i'), copyOf(p, 'docs/bystander')]).toEqual([true, expect.any(String)]);
      expect(p.read('../calls').match(/bystander/g)?.length).toBeLessThan(8);
    });

    const names = ['prod.env', 'secrets/key.pem', 'secrets/n.h', 'declared.env', 'kept.env', 'gen/made', 'gen/own'];
    const copied = (p: Project) => names.filter((name) => copyOf(p, name));
    const withSecrets = (options = {}) =>
      project(
        {
          ...Object.fromEntries(names.filter((name) => name !== 'gen/made').map((name) => [name, ''])),
          '.gitignore': '*.env\n!kept.env\n/secrets/\ngen\n',
          'main.c': '#include "secrets/n.h"\n#include "gen/made"\nint main() { return N; }',
        },
        `const gen = chain().run(${shell('echo "#define N 6" > "$0/made"')}).to('gen/');
         const cc = executable('cc', { output: { option: '-o' }, depfile: 'gcc' });
         chain({ machine: ${machine(options)} }).after(gen).from('main.c').run(cc, { needs: 'declared.env' }).to('app');`,
      );

    test('come with no ignored file that is not declared, made or C, even through a link', async () => {
      const p = withSecrets();
      symlinkSync('prod.env', p.path('settings'));
      symlinkSync('secrets', p.path('keys'));
      expect(await answer(p)).toBe(6);
      expect(copied(p)).toEqual(['secrets/n.h', 'declared.env', 'kept.env', 'gen/made']);
    });

    test('come with the ignored files that `send` names', async () => {
      const p = withSecrets({ send: ['secrets/*', 'gen/made'] });
      expect(await answer(p)).toBe(6);
      expect(copied(p)).toEqual(['secrets/key.pem', 'secrets/n.h', 'declared.env', 'gen/made']);
    });

    test.skipIf(lacks('git'))('come with what git tracks, and without what the user ignores everywhere', async () => {
      const p = withSecrets().write('../global', 'kept.*\nnotes').write('notes', '');
      await p.exec('sh', '-c', 'git init -q && git add -f prod.env && git config core.excludesFile ../global');
      expect(await answer(p)).toBe(6);
      expect([copyOf(p, 'prod.env'), copyOf(p, 'notes')]).toEqual([expect.any(String), undefined]);
    });

    test('lose the copy of a file once git ignores it, unless a step has named it', async () => {
      const p = withSecrets().write('.gitignore', '');
      await p.build();
      expect(copied(p)).toEqual(names);
      p.write('.gitignore', '*.env').write('main.c', 'int main() { return 0; }');
      await p.write('tsbuild.config.ts', p.read('tsbuild.config.ts').replace("needs: 'declared.env'", '')).build();
      expect(copied(p).filter((name) => name.endsWith('.env'))).toEqual(['declared.env']);
    });

    test('come with nothing hidden, and with only what `send` names', async () => {
      const tree = { 'main.c': '#include "../n.h"\nint main() { return N; }', '../n.h': '#define N 5', notes: '' };
      const p = project({ ...tree, '.env': 'secret', 'node_modules/x/y': '' }, program());
      expect((await p.run()).stderr).toContain('../n.h');
      expect([copyOf(p, 'notes'), copyOf(p, '.env'), copyOf(p, 'node_modules')]).toEqual([
        expect.any(String),
        undefined,
        undefined,
      ]);
      expect(await answer(p.write('later', '').script(program('[]', { send: ['../*.h'] })))).toBe(5);
      expect(copyOf(p, 'later')).toBeUndefined();
    });
  });

  describe('copies', () => {
    const joining = () =>
      `chain({ machine: ${machine()} }).from('a', 'b').run(${shell('cat "$0" "$1" > "$2"')}).to('out');`;

    test('go over only for inputs that changed', async () => {
      const p = project({ a: 'a', b: 'b', unused: '' }, joining());
      await p.build();
      const sentAt = () => ['a', 'b'].map((name) => statSync(copyOf(p, name), { bigint: true }).ctimeNs);
      const before = sentAt();
      p.write('b', 'B').touch('a');
      await p.build();
      expect(sentAt().map((time, i) => time === before[i])).toEqual([true, false]);
      expect([p.read('out'), copyOf(p, 'unused')]).toEqual(['aB', undefined]);
    });

    test('are sent again if they were changed or removed over there', async () => {
      const p = project({ a: 'a', b: 'b' }, joining());
      await p.build();
      appendFileSync(copyOf(p, 'a'), 'tampered');
      rmSync(copyOf(p, 'b'));
      writeFileSync(`${copyOf(p, '.')}/stray`, '');
      await p.build('-B');
      expect([p.read('out'), copyOf(p, 'stray')]).toEqual(['ab', undefined]);
    });

    test('are sent again after a command has written to them', async () => {
      const p = project({ a: 'a' }).script(`
        const machine = ${machine()};
        const spoil = chain('spoil', { machine }).from('a').run(${shell('echo spoilt >> "$0"')});
        chain({ machine }).after(spoil).from('a').run(cmd\`cp {in} {out}\`).to('out');`);
      await p.build();
      expect([p.read('a'), p.read('out')]).toEqual(['a', 'a']);
    });

    test("in a kept output folder follow the command's deletions, and spare an edit made meanwhile", async () => {
      const p = project({ in: 'one', 'site/mine': 'old' });
      const line = `rm -f "$1/one"; touch "$1/$(cat "$0")"; echo edited > ${p.path('site/mine').replace('/project/', '/./project/')}`;
      p.script(`chain({ machine: ${machine()} }).from('in').run(${shell(line)}, { keepOutput: true }).to('site');`);
      await p.build();
      expect([p.list('site'), p.read('site/mine')]).toEqual([['mine', 'one'], 'edited\n']);
      await p.write('in', 'two').build();
      expect(p.list('site')).toEqual(['mine', 'two']);
    });

    test('are kept apart for two builds at once, which may have no records', async () => {
      const p = project({ a: 'a', b: 'b' });
      const builder = ssh('builder', { args: server.args, dir: server.home });
      const copy = (name: string) =>
        chain().from(name).run(cmd`cp {in} {out}`).run(cmd`cp {in} {out}`).to(`${name}.out`);
      await Promise.all(['a', 'b'].map((name) => execute(copy(name), { cwd: p.root, machine: builder })));
      expect([p.read('a.out'), p.read('b.out')]).toEqual(['a', 'b']);
    });

    test('that have no place are an error of the machine', async () => {
      const p = project({ a: '', b: '' });
      const run = await p.script(joining().replace(JSON.stringify(server.home), JSON.stringify(p.path('a/x')))).run();
      expect(run.stderr).toMatch(/cannot reach ssh builder: no place for copies: .*Not a directory/);
    });
  });

  describe('the connection', () => {
    test('ends the command when it breaks, and is opened again under --watch', async () => {
      const { p, run, child } = await stuck('--watch', '--json');
      await server.crash();
      try {
        await child.runs(0);
        await run.printed('lost ssh builder');
      } finally {
        await server.start();
      }
      p.write('in', 'quick');
      await run.waitFor(() => run.ran.length > 0);
      expect(p.read('out')).toBe('half\nwhole\n');
    });

    test('to a host that is down, or whose key is unknown, is an error that names it', async () => {
      const script = (args: string[]) =>
        `chain('a', { default: true, machine: ${machine({ args })} }).run(cmd\`true\`);`;
      const p = project({ empty: '' });
      const stranger = await p.script(script([...server.args, '-o', `UserKnownHostsFile=${p.path('empty')}`])).run();
      expect(stranger.stderr).toMatch(/cannot reach ssh builder: .*Host key verification failed/);
      await server.crash();
      const down = await p
        .script(script(server.args))
        .run()
        .finally(() => server.start());
      expect(down.stderr).toMatch(/cannot reach ssh builder: .*Connection refused/);
      expect([down.status, p.list(p.tmp).filter((name) => name.startsWith('tsbuild'))]).toEqual([1, []]);
    });

    test("is the user's own, where one is open", async () => {
      const p = project();
      const args = [...server.args, '-S', `${server.folder}/own`];
      const master = p.spawn('ssh', ...args, '-M', 'builder', 'echo open; exec sleep 600');
      await master.printed('open');
      const before = server.logins;
      await p.script(`chain('a', { default: true, machine: ${machine({ args })} }).run(cmd\`true\`);`).build();
      expect([server.logins, master.ended]).toEqual([before, false]);
    });

    test('carries many pipelines at once, even past the sessions that the server allows', async () => {
      const strict = await new Sshd().setUp(['MaxSessions 6']);
      try {
        const p = project().script(`
          const machine = ${machine({ args: strict.args, dir: strict.home, slots: 3 })};
          for (let n = 0; n < 12; n++) {
            chain({ machine }).run(cmd\`seq \${String(n)} 9999 | sh -c 'head -n 1 > "$0"' {out}\`).to('out/' + n);
          }`);
        expect((await p.run('-s')).output).toBe('');
        expect(p.list('out').filter((name) => p.read(`out/${name}`) === `${name}\n`)).toHaveLength(12);
        expect(strict.logins).toBeGreaterThan(1);
      } finally {
        await strict.dispose();
      }
    });

    test('shows nothing of what a login prints', async () => {
      const noisy = await new Sshd().setUp([
        'ForceCommand echo welcome; echo beware >&2; eval "$SSH_ORIGINAL_COMMAND"',
      ]);
      try {
        const options = { args: noisy.args, sharedFiles: true };
        const p = project({}, `chain({ machine: ${machine(options)} }).run(cmd\`echo hi 2>&1 > {out}\`).to('out');`);
        expect((await p.run()).output).not.toMatch(/welcome|beware/);
        expect(p.read('out')).toBe('hi\n');
      } finally {
        await noisy.dispose();
      }
    });
  });

  test('with shared files, runs in place, and its dry run does the same', async () => {
    const step = shell('echo "$WORD $PWD ${SSH_CONNECTION%% *}" > "$0"', `{ env: { WORD: "it's" } }`);
    const p = project(
      {},
      `for (const name of ['a', 'b']) chain({ machine: ${machine({ sharedFiles: true })} }).run(${step}).to(name);`,
    );
    await p.exec('sh', '-c', '"$0" "$1" -n | sh', process.execPath, BIN);
    const expected = `it's ${p.root} 127.0.0.1\n`;
    expect([p.read('a'), p.read('b')]).toEqual([expected, expected]);
    p.remove('a');
    await p.build();
    expect([readFileSync(p.path('a'), 'utf8'), copyOf(p, '.')]).toEqual([expected, undefined]);
  });
});
