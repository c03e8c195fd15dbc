import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lacks, project } from '../support/index.ts';
import { REPOSITORY } from '../support/paths.ts';

test.skipIf(lacks('protoc') || lacks('c++'))('each source that protoc writes is compiled by itself', async () => {
  const p = project();
  cpSync(join(REPOSITORY, 'fixtures/protobuf'), p.root, { recursive: true });
  expect((await p.build()).ran).toHaveLength(5);
  expect((await p.exec('build/app')).stdout).toBe('Ada\n');
  expect((await p.build()).ran).toEqual([]);

  p.write('proto/extra/empty.proto', 'syntax = "proto3";\noption optimize_for = LITE_RUNTIME;\n');
  expect((await p.build()).started).toEqual(['generate', 'build/obj/extra/empty.pb.cc.o', 'app']);
  p.remove('proto/extra');
  expect((await p.build()).started).toEqual(['generate', 'app']);
  expect(p.list('build/obj')).toEqual(['main.o', 'person.pb.cc.o', 'team.pb.cc.o']);
});
