import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type IncomingMessage, request, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

import sharp from 'sharp';
import t from 'tap';

import { Fields } from '#src/site/fields.js';
import { OriginConnections } from '#src/site/origin-connections.js';

import { ADMIN } from '../support/admin.js';
import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { until } from '../support/server.js';
import { answering, AS_IMAGE, converted, JPEG, startProxy, tagged } from './support.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

const MB = 1024 ** 2;
const SMALL = { limits: { workMemory: '64MB' }, cache: { memory: '8MB' } };

function heldBytes() {
  collectGarbage();
  collectGarbage();
  return process.memoryUsage().arrayBuffers;
}

const noise = (width: number, height: number) =>
  sharp(randomBytes(width * height * 3), { raw: { width, height, channels: 3 } });

await t.test('slow readers of a large image do not each hold a copy', async (t) => {
  const file = Buffer.concat([await noise(64, 64).webp().toBuffer(), Buffer.alloc(12 * MB)]);
  const type = { 'content-type': 'image/webp' };
  const { origin, get } = await startProxy(
    t,
    { 'tagged.webp': tagged(file, '"1"', type), 'plain.webp': answering(file, type) },
    undefined,
    SMALL,
  );
  for (const path of ['/tagged.webp', '/plain.webp']) {
    await get(path, AS_IMAGE);
    const before = heldBytes();
    const readers: IncomingMessage[] = [];
    while (readers.length < 20)
      readers.push(
        ...((await once(request(origin + path, { headers: AS_IMAGE, agent: false }).end(), 'response')) as [
          IncomingMessage,
        ]),
      );
    t.ok(heldBytes() - before < 3 * file.length, path);
    t.ok((await get(path, AS_IMAGE)).body.equals(file), 'the next visitor gets all of it');
    for (const reader of readers) reader.destroy();
  }
});

await t.test('a miss that waits in the queue holds no body once its visitor has the source', async (t) => {
  const photo = Buffer.concat([
    await noise(2000, 2000).jpeg({ quality: 10 }).toBuffer(),
    Buffer.alloc(2 * MB),
  ]);
  const { get } = await startProxy(t, {}, answering(photo, JPEG), SMALL);
  const queued = async () =>
    Number(
      /^rightsize_queue_jobs (\d+)/m.exec((await get('/_rightsize/metrics', ADMIN)).body.toString())?.[1],
    );
  const before = heldBytes();
  for (let count = 0; count < 400 && (await queued()) < 60; count += 5)
    await Promise.all([0, 1, 2, 3, 4].map((more) => get(`/${count + more}.jpg`, AS_IMAGE)));
  t.ok((await queued()) >= 50);
  t.ok(heldBytes() - before < 40 * photo.length);
  await get('/_rightsize/admin/cache/*', ADMIN, 'DELETE');
  await until(async () => (await queued()) === 0, 'the queue to empty', 120);
});

await t.test("a walk through one image's widths puts each other image behind only one of them", async (t) => {
  const [walked, other] = [await noise(2000, 1500).jpeg({ quality: 30 }).toBuffer(), await jpeg(600, 400)];
  const { get } = await startProxy(t, { 'walked.jpg': walked }, answering(other, JPEG));
  const queued = async () =>
    Number(
      /^rightsize_queue_jobs (\d+)/m.exec((await get('/_rightsize/metrics', ADMIN)).body.toString())?.[1],
    );
  await converted(get, '/walked.jpg?_w=64');
  const widths = Array.from({ length: 30 }, (_, step) => 1024 + 32 * step);
  await Promise.all(
    widths.flatMap((width) => ['', '0'].map((dense) => get(`/walked.jpg?_w=${dense}${width}`, AS_IMAGE))),
  );
  const before = await queued();
  await converted(get, '/other.jpg?_w=100');
  t.ok((await queued()) > before / 2, `the other image did not wait for all ${before}`);
});

await t.test('a connection outlasts a request that gave up while it waited for one', async (t) => {
  const stalled: ServerResponse[] = [];
  const app = await startOrigin(t, { last: answering('the answer', {}) }, (_, response) =>
    stalled.push(response),
  );
  const connections = new OriginConnections(new URL(app.url), '127.0.0.1', undefined, 10_000);
  t.teardown(() => {
    connections.close();
  });
  const ask = (path: string) =>
    connections
      .request('GET', path, Fields.of(['host', 'a']), 'file')
      .on('error', () => undefined)
      .end();
  for (let count = 0; count < 256; count++) ask('/stalls').on('response', (answer) => answer.resume());
  await until(() => stalled.length === 256);
  ask('/given-up').destroy();
  const last = once(ask('/last'), 'response');
  stalled[0]?.end();
  const [answer] = (await last) as [IncomingMessage];
  const { socket } = answer;
  t.same([await text(answer), socket.destroyed], ['the answer', false]);
});

await t.test('new images under the prefix are served or refused, whatever the caches drop', async (t) => {
  const file = await jpeg(1600, 1200);
  const { get } = await startProxy(
    t,
    {},
    (request, response) =>
      answering(Buffer.concat([file, Buffer.from(request.url ?? '')]), JPEG)(request, response),
    { cache: { disk: 0, memory: 0 }, limits: { workMemory: file.length * 40 } },
  );
  const answers = await Promise.all(
    Array.from({ length: 40 }, (_, index) => get(`/_rightsize/${index}.jpg?w=100`)),
  );
  const statuses = new Set(answers.map(({ status }) => status));
  statuses.delete(503);
  t.same([...statuses], [200]);
});
