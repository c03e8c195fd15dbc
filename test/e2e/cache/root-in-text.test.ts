import { expect, test } from 'vitest';
import { decodeTranscript, Transcript } from '../../../src/cache/transcript.ts';
import { withoutRoot } from '../../../src/fs/file-table.ts';
import type { Command } from '../../../src/machine/machine.ts';
import { relocate } from '../../../src/machines/ssh/relocate.ts';
import { Capture } from '../../../src/run/command/capture.ts';

/** `§` stands for the root, which is `/app`. Every other `/app` is part of an unrelated path. */
const WORDS = [
  ...['§', '§/x', '-I§/x', '-L§', '-o§/x', '-isystem§/x', '-MF§/x.d', '--root=§', '-Wl,-rpath,§/lib', '@§/args'],
  ...[
    '-ffile-prefix-map=§=.',
    '/bin:§/bin',
    'file://§/x',
    'cd a\n§/x >§/y',
    "'§/x'",
    '!§/x',
    '+incdir+§/x',
    '§/app/x',
    '§/app',
  ],
  ...[
    '/usr/app/lib',
    '/usr/app',
    'src/app/x',
    './app/x',
    '../app/x',
    '~/app/x',
    '$HOME/app/x',
    '$(D)/app/x',
    '**/app/x',
  ],
  ...[
    '-I/usr/app/x',
    '-Isrc/app/x',
    'http://app/x',
    '/josé/app/x',
    '/c++/app/x',
    '/my-I/app/x',
    '/apple/x',
    '/app.old/x',
  ],
];
const under = (root: string, word: string): string => word.replaceAll('§', root);

test.each(WORDS)('only the root itself is taken for the root in %j', (word) => {
  const text = under('/app', word);
  expect(withoutRoot(JSON.stringify([text]), '/app')).toBe(JSON.stringify([under('<root>', word)]));
  expect(restored(text)).toBe(under('/work', word));
  const command = {
    program: 'cc',
    args: [text],
    inputs: [],
    outputs: [],
    envRecipe: { changes: [] },
    build: { root: '/app' },
  };
  expect(relocate(command as unknown as Command, '/tree').args).toEqual([under('/tree/app', word)]);
});

test.each(['\x1b[01m\x1b[K§/a.c:1:', 'in ‘§/a.c’', 'built in §.', 'at f (§/a.js:1)', '→§/a'])(
  'the root is found in the message %j',
  (message) => expect(restored(under('/app', message))).toBe(under('/work', message)),
);

/** What was printed under `/app`, as the cache shows it under `/work`. */
function restored(printed: string): string {
  const capture = new Capture(() => '');
  capture.write('stdout', Buffer.from(printed));
  const transcript = new Transcript();
  transcript.add(capture);
  return String(decodeTranscript(transcript.encode('/app', false) as Buffer, '/work', false)?.[0]?.[0]?.[1]);
}
