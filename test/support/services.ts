import { once } from 'node:events';
import { createRequire } from 'node:module';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand } from '@aws-sdk/client-s3';
import { createClient } from '@redis/client';
import type { Test } from 'tap';

import { openBucket } from '#src/sources/s3-client.js';

import { findProgram } from './optional.js';
import { startProgram } from './proxies.js';
import { folderOf } from './server.js';

interface S3rver {
  run(): Promise<AddressInfo>;
  close(): Promise<void>;
  logger: { silent: boolean };
  httpServer: { closeAllConnections(): void };
}
const S3rver = createRequire(import.meta.url)('@20minutes/s3rver') as new (options: object) => S3rver;

/** An S3 server on loopback, with the bucket "media". */
export async function startS3(t: Test) {
  const Bucket = 'media';
  const server = new S3rver({
    address: '127.0.0.1',
    port: 0,
    silent: true,
    directory: folderOf(),
    configureBuckets: [{ name: Bucket }],
  });
  // Its own option leaves it complaining of a request that ends after it has closed.
  server.logger.silent = true;
  const { port } = await server.run();
  const endpoint = `http://127.0.0.1:${port}`;
  const { client } = openBucket({ from: `s3://${Bucket}`, endpoint, region: 'us-east-1' });
  t.teardown(async () => {
    client.destroy();
    server.httpServer.closeAllConnections();
    await server.close();
  });
  return {
    port,
    endpoint,
    client,
    put: (Key: string, Body: Buffer) => client.send(new PutObjectCommand({ Bucket, Key, Body })),
    read: async (Key: string) =>
      Buffer.from(
        (await (await client.send(new GetObjectCommand({ Bucket, Key }))).Body?.transformToByteArray()) ?? [],
      ),
    keys: async (Prefix = '') =>
      ((await client.send(new ListObjectsV2Command({ Bucket, Prefix }))).Contents ?? []).map(
        ({ Key = '' }) => Key,
      ),
  };
}

export async function startRedis(t: Test, ...options: string[]) {
  const { port } = await startProgram(t, (port, folder) => [
    findProgram('redis-server') ?? '',
    ...['--bind', '127.0.0.1', '--port', String(port), '--dir', folder, '--save', '', ...options],
  ]);
  const url = `redis://127.0.0.1:${port}`;
  const command = async (...words: string[]) => {
    const client = await createClient({ url, RESP: 2 }).connect();
    return client.sendCommand<unknown>(words).finally(() => {
      client.destroy();
    });
  };
  return { port, url, command };
}

/** A way to a service that can be `cut`, or `stalled` so that it takes everything and answers nothing. */
export async function startGate(t: Test, target: number) {
  let state: 'open' | 'cut' | 'stalled' = 'open';
  const sockets = new Set<Socket>();
  const server = createServer((near) => {
    const far = connect(target, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from);
      from.on('data', (bytes) => state === 'open' && to.write(bytes));
      from.on('error', () => undefined).on('close', () => sockets.delete(from) && to.end());
    }
    if (state === 'cut') near.resetAndDestroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const set = (next: typeof state) => {
    state = next;
    if (next !== 'stalled') for (const socket of sockets) socket.destroy();
  };
  t.teardown(() => {
    set('cut');
    server.close();
  });
  return { port: (server.address() as AddressInfo).port, set };
}
