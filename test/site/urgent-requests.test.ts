import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';

import t from 'tap';

import type { Forwarded } from '#src/http/forwarded.js';
import { UrgentRequests } from '#src/site/urgent-requests.js';

import { jpeg } from '../support/images.js';
import { until } from '../support/server.js';
import { AS_IMAGE, startProxy } from './support.js';

await t.test("a visitor's style sheet goes first, then their urgent image, then the others", async (t) => {
  const requests = new UrgentRequests({ addressOf: () => '203.0.113.1' } as unknown as Forwarded);
  const started: string[] = [];
  const ask = (name: string, headers: Record<string, string>) => {
    const request = Object.assign(new IncomingMessage(new Socket()), { headers });
    const response = new ServerResponse(request);
    const turn = requests.admit(request, response, headers['sec-fetch-dest'] === 'image');
    void Promise.resolve(turn).then(() => started.push(name));
    return () => response.emit('close');
  };
  const ends = [ask('style', { 'sec-fetch-dest': 'style' })];
  ask('slide', { 'sec-fetch-dest': 'image', priority: 'i' });
  ends.push(ask('hero', { 'sec-fetch-dest': 'image', priority: 'u=1, i' }));
  ask("another's", { 'sec-fetch-dest': 'image', 'user-agent': 'another' });
  await nextTurn();
  t.same(started, ['style', "another's"]);
  for (const end of ends) end();
  await nextTurn();
  t.same(started.slice(2), ['hero', 'slide']);
});

await t.test('a style sheet that never comes holds no image for good', async (t) => {
  const { app, get } = await startProxy(t, { 'a.jpg': await jpeg(200, 100), 'site.css': () => undefined });
  const style = get('/site.css', { 'sec-fetch-dest': 'style' });
  await until(() => app.requests.length > 0);
  t.equal((await get('/a.jpg', AS_IMAGE)).status, 200);
  app.stop();
  await style;
});
