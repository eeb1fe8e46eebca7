import t from 'tap';

import { Backoff } from '#src/sources/backoff.js';
import { Refusal } from '#src/sources/source.js';

import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { start } from '../support/server.js';
import { answer, openSources, s3Error } from './support.js';

const image = await jpeg(40, 20);
const adviceOf = (problem: Error) => (problem instanceof Refusal ? problem.advice : 'no refusal');

await t.test('401, 403 and 451 are refusals, with advice that holds no secret', async (t) => {
  const origin = await startOrigin(t, {
    401: answer(401),
    403: answer(403),
    451: answer(451),
    400: answer(400),
  });
  const { problem } = await openSources(t, {
    sources: [
      { from: `${origin.url.replace('//', '//me:hunter2@')}/?key=hunter2`, headers: { key: 'hunter2' } },
    ],
    remote: { allow: ['127.0.0.1'] },
  });
  for (const status of ['401', '403', '451']) {
    for (const path of [status, `${origin.url}/${status}?token=hunter2`]) {
      const refusal = await problem(path);
      t.equal(refusal.status, 404);
      t.match(adviceOf(refusal), new RegExp(`answered ${status}.*\`headers\`.*CloudFront`));
      t.notMatch(adviceOf(refusal), 'hunter2');
    }
  }
  t.equal((await problem('400')).status, 502);
});

await t.test("a bucket's refusals are told from missing keys and bad credentials", async (t) => {
  const store = await startOrigin(t, {
    'media/denied': answer(403, {}, s3Error('AccessDenied')),
    'media/bare': answer(403),
    'media/missing': answer(404, {}, s3Error('NoSuchKey')),
    'media/key': answer(403, {}, s3Error('InvalidAccessKeyId')),
    'media/secret': answer(403, {}, s3Error('SignatureDoesNotMatch')),
    'media/token': answer(400, {}, s3Error('ExpiredToken')),
  });
  const { problem } = await openSources(t, { sources: [{ from: 's3://media', endpoint: store.url }] });
  t.match(adviceOf(await problem('denied')), /AccessDenied.*s3:GetObject.*s3:ListBucket/);
  t.match(adviceOf(await problem('bare')), /403.*s3:GetObject.*s3:ListBucket/);
  const missing = await problem('missing');
  t.same([missing.status, adviceOf(missing)], [404, 'no refusal']);
  for (const name of ['key', 'secret', 'token']) t.equal((await problem(name)).status, 502, name);
});

for (const kind of ['origin', 'bucket']) {
  await t.test(`Retry-After keeps every request from that ${kind}`, async (t) => {
    let now = Date.UTC(2030, 0, 1);
    let reply = answer(200, {}, image);
    const server = await startOrigin(t, {}, (request, response) => reply(request, response));
    const mount = kind === 'origin' ? { from: server.url } : { from: 's3://media', endpoint: server.url };
    const sources = [mount, { ...mount, at: '/other' }];
    const { problem, file } = await openSources(t, { sources }, new Backoff(() => now));
    const date = 'Sun, 06 Nov 1994 08:49:00 GMT';
    for (const [status, text, seconds] of [
      [429, '120', 120],
      [503, '120', 120],
      [503, '9'.repeat(400), 3600],
      [429, 'Sun, 06 Nov 1994 08:49:37 GMT', 37],
      [429, 'Sunday, 06-Nov-94 08:49:37 GMT', 37],
      [429, 'Sun Nov  6 08:49:37 1994', 37],
    ] as const) {
      reply = answer(status, { 'retry-after': text, date }, s3Error('SlowDown'));
      const before = server.requests.length;
      t.match(await problem('a.jpg'), { code: 'origin_busy', retryAfter: seconds }, text.slice(0, 40));
      reply = answer(200, {}, image);
      now += seconds * 1000 - 1500;
      t.match(await problem('other/b.jpg'), { code: 'origin_busy', retryAfter: 2, cause: Error });
      t.equal(server.requests.length, before + 1);
      now += 1500;
      t.same((await file('a.jpg')).bytes, image);
    }
    for (const text of ['', '0', '-5', '1.5', 'soon', 'Sun, 06 Nov 1994 08:00:00 GMT']) {
      reply = answer(429, { 'retry-after': text, date });
      t.equal((await problem('a.jpg')).code, 'origin_failed', text);
    }
  });
}

await t.test('only the host that answered is left alone, and visitors are told for how long', async (t) => {
  const busy = await startOrigin(t, {}, answer(429, { 'retry-after': '120' }));
  const calm = await startOrigin(t, { 'a.jpg': image }, answer(302, { location: `${busy.url}/a.jpg` }));
  const { get } = await start(t, { sources: calm.url, remote: { allow: ['127.0.0.1'] } });
  const first = await get('/img/moved.jpg');
  t.same([first.problem(), first.headers['retry-after']], ['503 origin_busy', '120']);
  for (const path of ['moved-too.jpg', `${busy.url}/b.jpg`])
    t.equal((await get(`/img/${encodeURIComponent(path)}`)).problem(), '503 origin_busy');
  for (const path of ['a.jpg', `${calm.url}/a.jpg`])
    t.equal((await get(`/img/${encodeURIComponent(path)}`)).problem(), '200 ok');
  t.equal(busy.requests.length, 1);
});
