import t from 'tap';

import { metric } from '../support/admin.js';
import { startOrigin } from '../support/origin.js';
import { send } from '../support/server.js';
import { image, startLearner } from './support.js';

await t.test('a malformed or oversized report is refused, and changes nothing', async (t) => {
  const { server, get, sized } = await startLearner(t);
  await get();
  const good = { viewport: 1000, density: 1, images: [['/img/a.jpg', 200]] };
  const post = async (body: unknown) =>
    (
      await send(
        server.origin,
        '/img/_/layout',
        {},
        'POST',
        typeof body === 'string' ? body : JSON.stringify(body),
      )
    ).problem();
  for (const bad of [
    '',
    '{',
    'null',
    '[]',
    { ...good, viewport: 0 },
    { ...good, viewport: '1000' },
    { ...good, density: -1 },
    { ...good, images: [] },
    { ...good, images: { length: 1e9 } },
    ...[0, -5, 1.5, 1e9, null, '200'].map((width) => ({
      ...good,
      images: [...good.images, ['/img/a.jpg', width]],
    })),
    { ...good, images: Array(101).fill(good.images[0]) },
  ])
    t.equal(await post(bad), '400 bad_request', JSON.stringify(bad).slice(0, 80));
  t.equal(await post({ ...good, padding: 'x'.repeat(70_000) }), '413 report_too_large');
  t.same(
    [await sized({ page: '' }), await metric(server, 'layout_reports_total{result="refused"')],
    ['1024 from cookie', 17],
  );
});

await t.test('a report causes no fetch and no encode, and counts only for a known source', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const { server, report, sized } = await startLearner(t, { sources: origin.url });
  for (const url of [
    '/img/a.jpg',
    '/img/%',
    '/img/../a.jpg',
    '/elsewhere',
    '/img/http%3A%2F%2F127.0.0.1%2Fa.jpg',
  ])
    t.equal((await report(200, { url })).status, 204);
  t.same(
    [origin.requests.length, await metric(server, 'layout_sources'), await sized()],
    [0, 0, '1024 from cookie'],
  );
  await report(200);
  t.same([origin.requests.length, await metric(server, 'requests_total{tier="miss"')], [1, 1]);
  await sized();
  t.same(
    await Promise.all(
      [
        'reports_total{result="ignored"',
        'reports_total{result="accepted"',
        'sources',
        'answers_total{kind="learned"',
      ].map((name) => metric(server, `layout_${name}`)),
    ),
    [5, 1, 1, 1],
  );
});

await t.test("too many reports are refused, and other clients' are not", async (t) => {
  const { get, report, sized } = await startLearner(t, {
    layout: { reportsPerMinute: 3 },
    trustedProxies: ['loopback'],
  });
  await get();
  const from = (address: string) => ({ headers: { 'x-forwarded-for': address } });
  for (let count = 0; count < 3; count++) await report(200, from('203.0.113.1'));
  const refused = await report(800, from('203.0.113.1'));
  t.match(
    [refused.problem(), refused.headers['retry-after'], await sized()],
    ['429 rate_limited', /^\d+$/, '216 from layout'],
  );
  t.equal((await report(400, from('203.0.113.2'))).status, 204);
});

await t.test('one report counts once for an image, however often it names it', async (t) => {
  const { server, get, report, sized } = await startLearner(t);
  await get();
  await report(800);
  const images = Array.from({ length: 100 }, (_, index) => [`/img/a.jpg?v=${index}`, 8]);
  await send(
    server.origin,
    '/img/_/layout',
    { referer: 'https://shop.test/' },
    'POST',
    JSON.stringify({ viewport: 1000, density: 1, images }),
  );
  t.equal(await sized(), '864 from layout');
});

await t.test('what is learned stays within layout.memory', async (t) => {
  const { server, get, report, sized } = await startLearner(t, {
    layout: { memory: 9000, reportsPerMinute: 1000 },
  });
  const other = { url: '/img/shop/b.jpg' };
  await Promise.all([get(), get(other)]);
  for (const view of [other, {}])
    for (let page = 0; page < 100; page++) await report(200, { ...view, page: `/${page}` });
  t.ok((await metric(server, 'layout_bytes')) <= 9000);
  t.same(
    [await sized({ page: '/99' }), await sized({ ...other, page: '/99' })],
    ['216 from layout', '1024 from cookie'],
  );
});
