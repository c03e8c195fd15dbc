import { expect } from 'vitest';
import { hangingProgram, project, test } from './support/index.ts';

test('a timeout ends the program behind a batch file', async () => {
  const hang = await hangingProgram();
  const p = project(hang.files, "chain('slow').run(cmd`./hang`, { timeout: 8000 });");
  expect((await p.run('slow')).stderr).toMatch(/timed out|time limit/);
  await hang.ended();
});

test('a service runs while it is needed, and no longer', async () => {
  const hang = await hangingProgram();
  const p = project(
    hang.files,
    "const server = chain('server').serve(cmd`./hang`, { ready: /ready/ }); chain('use').after(server).run(cmd`node -v`);",
  );
  expect((await p.build('use')).ran).toContain('use');
  await hang.ended();
});

test('Ctrl-C ends the commands and removes what they half wrote', async () => {
  const hang = await hangingProgram();
  // No Node program can send Ctrl-C on Windows, so the script raises the event that it causes.
  const p = project(hang.files, "chain().run(cmd`./hang {out}`, { onLine: () => process.emit('SIGINT') }).to('out');");
  expect((await p.run()).status).toBe(130);
  await hang.ended();
  expect(p.exists('out')).toBe(false);
});

test('a failure puts the last good outputs back, and undoing its cause runs nothing', async () => {
  const p = project(
    {
      'make.cjs': `const fs = require('fs'); const text = fs.readFileSync('in', 'utf8');
        for (const name of ['out', 'kept/a']) fs.rmSync(name, { force: true });
        fs.writeFileSync('out', text);
        if (text === 'typo') process.exit(1);
        fs.writeFileSync('kept/a', text);`,
      in: 'good',
    },
    `chain({ freshness: 'content' }).from('in').run(cmd\`node make.cjs\`, { makes: 'kept/' }).to('out');`,
  );
  await p.build();
  expect((await p.write('in', 'typo').run()).status).toBe(1);
  expect([p.read('out'), p.read('kept/a')]).toEqual(['good', 'good']);
  expect((await p.write('in', 'good').build()).started).toEqual([]);
});

test('a second build waits, and clears up when the first is killed', async () => {
  const hang = await hangingProgram();
  const p = project(hang.files, "chain().run(cmd`./hang {out}`).to('out'); chain('other').run(cmd`node -v`);");
  const first = p.start();
  await hang.started();
  const second = p.start('other');
  await second.printed('waiting for another tsbuild');
  await first.stop();
  await hang.ended();
  expect((await second.exit()).status).toBe(0);
  expect([p.exists('out'), p.exists('.tsbuild/rescued')]).toEqual([false, false]);
  expect(p.list('.tsbuild/live')).toEqual([]);
});

test('waits a moment for an output that another program has open, and then says so', async () => {
  const p = project(
    {
      // The flag is libuv's for a file that is shared with nobody. It lets go when the file `release` appears.
      'hold.cjs': `const fs = require('fs'); fs.openSync('out', 0x10000000); console.log('held');
        setInterval(() => fs.existsSync('release') && setTimeout(() => process.exit(), 300), 10);`,
      in: '1',
    },
    `import { writeFileSync } from 'node:fs';
    chain().from('in').after(...(process.env.RELEASE ? [chain('go').call(() => writeFileSync('release', ''))] : []))
      .run(cmd\`cmd /c copy {in} {out}\`).to('out');`,
  );
  await p.build();
  await p.spawn('node', 'hold.cjs').printed('held');
  p.write('in', '2');
  expect((await p.run()).stderr).toMatch(/cannot use .*out: another program has it open/);
  await p.build({ env: { RELEASE: '1' } });
  expect(p.read('out')).toBe('2');
});
