import { describe, expect, test } from 'vitest';
import { lacks, project } from '../../support/index.ts';
import { Terminal } from './terminal.ts';

const SCRIPT = `for (const name of ['application', 'test:unit', 'two words', 'odd$(touch hacked)']) {
  chain(name, { description: 'About ' + name }).run(cmd\`true\`);
}
chain('@scope/ui#build', { package: { name: '@scope/ui', dir: 'ui' } }).run(cmd\`true\`);
chain().run(cmd\`touch {out}\`).to('out/file.o');`;

const COMPLETIONS = [
  ['app', 'application'],
  ['-k test:u', '-k test:unit'],
  ['two\\ w', 'two\\ words'],
  ['odd', 'odd\\$\\(touch\\ hacked\\)'],
  ['ou', 'out/file.o'],
  ['@sc', '@scope/ui#build'],
  ['@scope/ui#b', '@scope/ui#build'],
  ['--filter @sc', '--filter @scope/ui'],
  ['--filter=@sc', '--filter=@scope/ui'],
  ['--affected=tr', '--affected=trunk'],
  ['--affected app', '--affected application'],
  ['--keep', '--keep-going'],
  ['--graph-format mer', '--graph-format mermaid'],
  ['--graph-format=mer', '--graph-format=mermaid'],
  ['-C els', '-C elsewhere/'],
  ['-C elsewhere fo', '-C elsewhere foreign'],
  ['-f tsb', '-f tsbuild.config.ts'],
];

describe.each([
  ['bash', ['bash', '--norc', '--noprofile'], 'eval "$(tsbuild --completion bash)"'],
  ['zsh', ['zsh', '-f'], 'autoload -U compinit; compinit -u; eval "$(tsbuild --completion zsh)"'],
  [
    'zsh',
    ['zsh', '-f'],
    'mkdir ~/f; tsbuild --completion zsh > ~/f/_tsbuild; fpath+=~/f; autoload -U compinit; compinit -u',
  ],
])('%s, case %#', (name, shell, setUp) => {
  test.skipIf(lacks('tmux', 'git', name))('Tab completes targets, flags and their values', async () => {
    const p = project({}, SCRIPT).script(`chain('foreign').run(cmd\`true\`);`, 'elsewhere/tsbuild.config.ts');
    await p.exec('sh', '-c', 'git init -qb trunk && git -c user.name=a -c user.email=a@b commit -qm a --allow-empty');
    const terminal = await Terminal.open(p, shell);
    terminal.type(`${setUp}; echo ready`, 'Enter');
    await terminal.shows(/^ready\n\$$/m);
    for (const [typed, completed] of COMPLETIONS) {
      terminal.type(`tsbuild ${typed}`, 'Tab');
      // zsh escapes a #, and bash does not.
      await expect
        .poll(() => terminal.text.split('\n').at(-1)?.replace('\\#', '#'), { timeout: 30_000 })
        .toBe(`$ tsbuild ${completed}`);
      terminal.type('', 'C-u');
    }
    expect([p.exists('hacked'), p.exists('.tsbuild')]).toEqual([false, false]);
  });
});
