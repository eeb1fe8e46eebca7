import { Socket } from 'node:net';

import t from 'tap';

import { DiskStore } from '#src/cache/disk.js';
import { MemoryStore } from '#src/cache/memory.js';
import { Counters } from '#src/http/counters.js';
import { Forwarded } from '#src/http/forwarded.js';
import { PreparedResponse } from '#src/http/prepared-response.js';
import { RequestCache } from '#src/http/request-cache.js';
import { ResponseWriter } from '#src/http/response-writer.js';
import { SourceCache } from '#src/source-cache/source-cache.js';
import { Hits } from '#src/variants/hits.js';

import { jpeg } from '../support/images.js';
import { filesIn, folderOf, start, until } from '../support/server.js';

const PATH = '/img/a.jpg?w=100';
const sources = folderOf({ 'a.jpg': await jpeg(300, 200) });

const EITHER = [
  [Forwarded, 'siteOf'],
  [RequestCache, 'get'],
  [SourceCache, 'isServable'],
  [MemoryStore, 'get'],
  [Hits, 'count'],
  [PreparedResponse, 'isFor'],
  [Counters, 'countImage'],
] as const;

const STEPS = {
  memory: [...EITHER, [ResponseWriter, 'isPlain'], [PreparedResponse, 'texts'], [Socket, 'uncork']],
  disk: [...EITHER, [DiskStore, 'get'], [PreparedResponse, 'headers'], [ResponseWriter, 'variant']],
} as const;

/** Makes the method throw at its next call on the server's side, and gives whether it has. */
function failOnce(prototype: object, method: string, port: number) {
  const usual = Reflect.get(prototype, method) as (...values: unknown[]) => unknown;
  let hasThrown = false;
  Reflect.set(prototype, method, function (this: unknown, ...values: unknown[]) {
    if (this instanceof Socket && this.localPort !== port) return usual.apply(this, values);
    Reflect.set(prototype, method, usual);
    hasThrown = true;
    throw new Error('injected');
  });
  return () => hasThrown;
}

for (const [tier, steps] of Object.entries(STEPS))
  await t.test(`an exception in a hit from ${tier} costs that request at most`, async (t) => {
    const server = await start(t, { sources, ...(tier === 'disk' && { cache: { memory: 0 } }) });
    const { body } = await server.get(PATH);
    await until(() => filesIn(server.cacheDir).length > 0);
    await server.get(PATH);
    for (const [{ name, prototype }, method] of steps) {
      const hasThrown = failOnce(prototype, method, Number(new URL(server.origin).port));
      const struck = await server.get(PATH).catch(() => undefined);
      t.ok(hasThrown(), `${name}.${method} is on the path`);
      t.ok(!struck || struck.body.equals(body), 'the answer is right, or its connection is closed');
      t.ok((await server.get(PATH)).body.equals(body), 'the next is right');
    }
  });
