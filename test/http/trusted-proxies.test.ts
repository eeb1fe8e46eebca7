import { once } from 'node:events';
import type { AddressInfo } from 'node:net';

import express from 'express';
import { middleware } from 'rightsize';
import t from 'tap';

import { startProxy } from '../site/support.js';
import { jpeg } from '../support/images.js';
import { folderOf, send } from '../support/server.js';

await t.test('loopback is trusted when it is all that is listened on, unless the settings say', async (t) => {
  const claims = { 'x-forwarded-for': '203.0.113.7', 'x-forwarded-proto': 'https' };
  const [believed, ignored] = ['203.0.113.7, 127.0.0.1 https', '127.0.0.1 http'];
  // Whatever `host` says, the test's server listens on 127.0.0.1.
  for (const [settings, told] of [
    [{}, believed],
    [{ host: 'localhost' }, believed],
    [{ host: '::1' }, believed],
    [{ host: '0.0.0.0' }, ignored],
    [{ trustedProxies: [] }, ignored],
    [{ trustedProxies: '10.0.0.0/8' }, ignored],
  ] as const) {
    const { get } = await startProxy(
      t,
      {},
      ({ headers }, response) =>
        response.end([headers['x-forwarded-for'], headers['x-forwarded-proto']].join(' ')),
      settings,
    );
    t.equal((await get('/', claims)).body.toString(), told, JSON.stringify(settings));
  }
});

await t.test(
  'inside an app, whose address is its own, nobody is trusted unless the settings say',
  async (t) => {
    const sources = [{ hosts: ['shop.test'], from: folderOf({ 'a.jpg': await jpeg(40, 20) }) }];
    for (const [trustedProxies, status] of [
      [undefined, 404],
      ['loopback', 200],
    ] as const) {
      const images = middleware({ sources, trustedProxies, cache: { disk: 0 }, log: { level: 'silent' } });
      const listener = express().use(images).listen(0, '127.0.0.1');
      await once(listener, 'listening');
      t.teardown(() => {
        listener.close().closeAllConnections();
        return images.close();
      });
      const origin = `http://127.0.0.1:${(listener.address() as AddressInfo).port}`;
      t.equal((await send(origin, '/img/a.jpg', { 'x-forwarded-host': 'shop.test' })).status, status);
    }
  },
);
