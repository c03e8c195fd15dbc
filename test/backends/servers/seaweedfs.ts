import { rmSync, writeFileSync } from 'node:fs';
import { AwsClient } from 'aws4fetch';
import { findTool } from '../../support/tools.ts';
import { Daemon, freePort, serverFolder } from './daemon.ts';

/** A real S3 store on loopback with the bucket `team`. It checks signatures, and knows a writer and a reader. */
export async function startSeaweed(secret: string) {
  const folder = serverFolder('s3');
  const identity = (name, actions) => ({ name, actions, credentials: [{ accessKey: name, secretKey: secret }] });
  const identities = [identity('writer', ['Admin', 'Read', 'Write', 'List']), identity('reader', ['Read', 'List'])];
  writeFileSync(`${folder}/s3.json`, JSON.stringify({ identities }));
  const ports = new Map();
  for (const name of ['master', 'volume', 'filer', 's3'].flatMap((each) => [`${each}.port`, `${each}.port.grpc`])) {
    let port = await freePort();
    while ([...ports.values()].includes(port)) port = await freePort();
    ports.set(name, port);
  }
  const daemon = new Daemon([
    findTool('weed') as string,
    ...['server', `-dir=${folder}`, '-ip=127.0.0.1', '-ip.bind=127.0.0.1', '-master.telemetry=false'],
    ...['-master.volumeSizeLimitMB=64', '-volume.max=20', '-volume.minFreeSpace=10MiB'],
    ...['-s3', `-s3.config=${folder}/s3.json`, '-s3.port.iceberg=0'],
    ...[`-filer.localSocket=${folder}/filer.sock`, `-s3.localSocket=${folder}/s3.sock`],
    ...[...ports].map(([name, port]) => `-${name}=${port}`),
  ]);
  const url = `http://127.0.0.1:${ports.get('s3.port')}`;
  const client = new AwsClient({ accessKeyId: 'writer', secretAccessKey: secret, service: 's3', retries: 0 });
  const put = (path) =>
    client.fetch(url + path, { method: 'PUT', body: path === '/team' ? '' : 'x'.repeat(5000) }).catch(() => undefined);
  const dispose = async () => {
    await daemon.kill();
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    await daemon.ready(async () => (await put('/team')) && (await put('/team/first'))?.ok);
  } catch (error) {
    await dispose();
    throw error;
  }
  return { url, dispose };
}
