// A graceful restart fails no request. The files' timing and `shutdown.delay` are the ones that a user gets.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

import t, { type Test } from 'tap';

import { loadSettings } from '#src/config/load.js';

import { jpeg } from '../support/images.js';
import { needs } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import { PROXIES, type Proxy, startCluster, startRightsize } from '../support/proxies.js';
import { folderOf, send, until, WEBP } from '../support/server.js';

const image = await jpeg(300, 100);
const IMAGE = { ...WEBP, 'sec-fetch-dest': 'image' };
const DELAY = { RIGHTSIZE_SHUTDOWN_DELAY: String(loadSettings({}).shutdown.delay) };
const needsAll = () => ({ ...needs('nginx'), ...needs('caddy'), ...needs('varnishd') });

type Visit = (proxy: Proxy) => ReturnType<typeof send>;

/** Repeats each visit through each proxy, without a pause, for as long as `work` takes. */
async function failsNothing(
  t: Test,
  proxies: Record<string, Proxy>,
  visits: Record<string, Visit>,
  work: () => Promise<void>,
) {
  let isOver = false;
  const visitors = Object.entries(proxies).flatMap(([name, proxy]) =>
    Object.entries(visits).map(async ([what, visit]) => {
      const failures: string[] = [];
      let count = 0;
      for (; !isOver; count++) {
        const outcome = await visit(proxy).then(({ status }) => String(status), String);
        if (!/^20[04]$/.test(outcome)) failures.push(outcome);
      }
      t.same(failures.slice(0, 5), [], `${name}, ${what}: ${failures.length} of ${count} failed`);
    }),
  );
  await work().finally(() => (isOver = true));
  await Promise.all(visitors);
}

/** All three stand before one Rightsize, so that they share its restarts. */
async function restartBehindAll(t: Test, isSite: boolean, restarts: number, visits: Record<string, Visit>) {
  const site = await startOrigin(t, {}, (request, response) => {
    request.resume().on('end', () => {
      if (request.url?.includes('.jpg')) response.setHeader('content-type', 'image/jpeg').end(image);
      else response.setHeader('content-type', 'text/html').end('<!doctype html><title>A page</title>');
    });
  });
  const rightsize = await startRightsize(t, isSite ? [site.url, '--site'] : [site.url], DELAY);
  const behind = {
    rightsize: rightsize.port,
    site: site.port,
    ...(isSite ? { under: 'site' } : { fallback: true }),
  };
  const proxies: Record<string, Proxy> = {};
  for (const [name, start] of Object.entries(PROXIES)) proxies[name] = await start(t, behind);

  const allUseRightsize = async () => {
    for (const [name, { get }] of Object.entries(proxies))
      await until(
        async () => 'cache-status' in (await get('/img/a.jpg', IMAGE)).headers,
        `${name} to use Rightsize`,
      );
  };
  await failsNothing(t, proxies, visits, async () => {
    for (let restart = 0; restart < restarts; restart++) {
      await allUseRightsize();
      await rightsize.stopped.begin();
      await rightsize.stopped.end();
    }
    await allUseRightsize();
  });
}

t.jobs = 2;

void t.test('with --site, behind each proxy', needsAll(), (t) =>
  restartBehindAll(t, true, 8, {
    'a page': ({ get }) => get('/', { accept: 'text/html', 'sec-fetch-dest': 'document' }),
    'an image': ({ get }) => get('/img/a.jpg', IMAGE),
    'the script': ({ get }) => get('/_rightsize/_/client.js'),
    'a POST': ({ origin }) => send(origin, '/order', {}, 'POST', 'one'),
  }),
);

void t.test('on /img/*, behind each proxy with its fallback on', needsAll(), (t) =>
  restartBehindAll(t, false, 3, {
    'an image': ({ get }) => get('/img/a.jpg', IMAGE),
    'the script': ({ get }) => get('/img/_/client.js'),
  }),
);

void t.test("of one node after another, behind the cluster's nginx", needs('nginx'), async (t) => {
  const names = Array.from({ length: 16 }, (_, index) => `${index}.jpg`);
  const images = folderOf(Object.fromEntries(names.map((name) => [name, image])));
  const nodes = await Promise.all([1, 2, 3].map(() => startRightsize(t, [images], DELAY)));
  const nginx = await startCluster(
    t,
    nodes.map(({ port }) => port),
  );
  let turn = 0;
  const visit: Visit = ({ get }) => get(`/img/${names[turn++ % names.length]}?w=50`, IMAGE);
  await failsNothing(t, { nginx }, { 'an image': visit, another: visit }, async () => {
    for (const node of nodes) {
      await node.stopped.begin();
      await node.stopped.end();
    }
  });
});

void t.test('of nodes that come back at once, as on a fast machine', needs('nginx'), async (t) => {
  const nodes = [1, 2, 3].map(() => createServer((_, response) => response.end()).listen(0, '127.0.0.1'));
  await Promise.all(nodes.map((node) => once(node, 'listening')));
  t.teardown(() => {
    for (const node of nodes) node.close().closeAllConnections();
  });
  const ports = nodes.map((node) => (node.address() as AddressInfo).port);
  const nginx = await startCluster(t, ports);
  let turn = 0;
  await failsNothing(t, { nginx }, { 'an image': ({ get }) => get(`/img/${turn++}.jpg`) }, async () => {
    // How long nginx shuns a node is the subject: it must be over before the last node stops.
    for (const [index, node] of nodes.entries()) {
      await delay(Number(DELAY.RIGHTSIZE_SHUTDOWN_DELAY) * 1000);
      node.close().closeAllConnections();
      await delay(300);
      await once(node.listen(ports[index], '127.0.0.1'), 'listening');
    }
  });
});
