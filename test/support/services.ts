import { once } from 'node:events';
import { createRequire } from 'node:module';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';

import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand } from '@aws-sdk/client-s3';
import { createClient } from '@redis/client';
import type { Test } from 'tap';

import { openBucket } from '#src/sources/s3-client.js';

import { findProgram } from './optional.js';
import { startProgram } from './proxies.js';
import { folderOf } from './server.js';

interface Stored {
  content: Readable | null;
}

interface S3rver {
  store: Record<
    'putObject' | 'getObject' | 'deleteObject' | 'listObjects',
    (...parameters: unknown[]) => Promise<unknown>
  >;
  run(): Promise<AddressInfo>;
  close(): Promise<void>;
  logger: { silent: boolean };
  httpServer: { closeAllConnections(): void };
}
const S3rver = createRequire(import.meta.url)('@20minutes/s3rver') as new (options: object) => S3rver;

async function inHand(object: unknown) {
  const stored = object as Stored | null;
  if (stored?.content) stored.content = Readable.from(await buffer(stored.content));
  return object;
}

/** S3 shows an object whole or not at all. s3rver writes it in place as three files, so calls must take turns. */
function makeAtomic({ store }: S3rver) {
  const [put, get, remove, list] = [
    store.putObject.bind(store),
    store.getObject.bind(store),
    store.deleteObject.bind(store),
    store.listObjects.bind(store),
  ];
  let lastChange: Promise<unknown> = Promise.resolve();
  const reads: Promise<unknown>[] = [];
  const change = (task: () => Promise<unknown>) =>
    (lastChange = Promise.allSettled([lastChange, ...reads.splice(0)]).then(task));
  const read = (task: () => Promise<unknown>) => {
    const result = lastChange.then(task, task);
    reads.push(result);
    return result;
  };
  store.putObject = (object) => inHand(object).then(() => change(() => put(object)));
  store.deleteObject = (...parameters) => change(() => remove(...parameters));
  store.getObject = (...parameters) => read(() => get(...parameters).then(inHand));
  store.listObjects = (...parameters) => read(() => list(...parameters));
}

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
  makeAtomic(server);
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
