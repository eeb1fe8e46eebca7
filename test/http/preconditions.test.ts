import t from 'tap';

import { isNotModified } from '#src/http/headers/conditional.js';

import { jpeg } from '../support/images.js';
import { finalOf } from '../support/refining.js';
import { folderOf, start, WEBP } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(700, 200) });
const PATH = '/img/a.jpg?w=150';
const range = 'bytes=10-';
const [PAST, FUTURE] = ['Sun, 06 Nov 1994 08:49:37 GMT', 'Fri, 01 Jan 2100 00:00:00 GMT'];

for (const [way, settings] of Object.entries({ fast: {}, ordinary: { log: { level: 'debug' } } })) {
  await t.test(`preconditions are evaluated in order on the ${way} path`, async (t) => {
    const { get } = await start(t, { sources, ...settings });
    t.equal((await get(PATH, { 'if-match': '"old"' })).problem(), '412 precondition_failed', 'a miss');
    const { etag = '', 'last-modified': date = '' } = (await get(PATH)).headers;
    const cases: [Record<string, string>, number][] = [
      [{ 'if-match': etag }, 200],
      [{ 'if-match': '*' }, 200],
      [{ 'if-match': `"a,b", W/"c",${etag}`, range }, 206],
      [{ 'if-match': '"old"' }, 412],
      [{ 'if-match': `W/${etag}` }, 412],
      [{ 'if-match': etag.slice(1, -1) }, 412],
      [{ 'if-match': '"old"', range }, 412],
      [{ 'if-match': '"old"', range: 'bytes=9999999-' }, 412],
      [{ 'if-match': '"old"', 'if-none-match': etag }, 412],
      [{ 'if-match': etag, 'if-none-match': etag }, 304],
      [{ 'if-match': etag, 'if-unmodified-since': PAST, range }, 206],
      [{ 'if-unmodified-since': date }, 200],
      [{ 'if-unmodified-since': FUTURE }, 200],
      [{ 'if-unmodified-since': PAST }, 412],
      [{ 'if-unmodified-since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 412],
      [{ 'if-unmodified-since': 'Sun Nov  6 08:49:37 1994' }, 412],
      [{ 'if-unmodified-since': PAST, range }, 412],
      [{ 'if-unmodified-since': PAST, 'if-modified-since': date }, 412],
      [{ 'if-unmodified-since': '1', range }, 206],
      [{ 'if-unmodified-since': date, 'if-range': etag, range }, 206],
      [{ 'if-unmodified-since': FUTURE, 'if-match': '*', range }, 200],
      [{ 'if-range': `W/${etag}`, range }, 200],
      [{ 'if-modified-since': date }, 304],
      ...['9999', 'tomorrow 2999', '2999-01-01', FUTURE, PAST, `${date}, ${date}`, date.slice(5)].map(
        (since): [Record<string, string>, number] => [{ 'if-modified-since': since }, 200],
      ),
    ];
    for (const [headers, status] of cases)
      t.equal((await get(PATH, headers)).status, status, JSON.stringify(headers));
    t.match(await get(PATH, { 'if-match': '"old"' }, 'HEAD'), {
      status: 412,
      headers: { 'cache-control': 'no-store' },
    });
    t.equal((await get('/img/none.jpg', { 'if-match': '*' })).status, 404);
  });
}

await t.test("a variant's own date gets no part, since another may have the same", async (t) => {
  const { get } = await start(t, { sources, refine: { enabled: true } });
  const draft = await get(PATH, WEBP);
  await finalOf(get, PATH, WEBP);
  t.equal((await get(PATH, { ...WEBP, range, 'if-match': draft.headers.etag ?? '' })).status, 412);
  for (const [path, headers] of [
    [PATH, WEBP],
    [PATH + '&q=50', {}],
    ['/img/a.jpg?q=50', { cookie: 'screen=1,300' }],
  ] as const) {
    const whole = await get(path, headers);
    for (const name of ['if-range', 'if-unmodified-since']) {
      const resumed = await get(path, { ...headers, range, [name]: whole.headers['last-modified'] ?? '' });
      t.same([resumed.status, resumed.body.equals(whole.body)], [200, true], `${name} on ${path}`);
    }
  }
});

await t.test('a URL with one variant resumes by its own date', async (t) => {
  const { get } = await start(t, { sources: folderOf({ 'a.jpg': await jpeg(300, 200) }) });
  const url = '/img/a.jpg?w=100&f=webp';
  const date = (await get(url)).headers['last-modified'] ?? '';
  const later = new Date(Date.parse(date) + 1000).toUTCString();
  for (const name of ['if-range', 'if-unmodified-since']) {
    const statusFor = async (value: string) => (await get(url, { range: 'bytes=0-9', [name]: value })).status;
    t.same([await statusFor(date), await statusFor(later)], [206, 200], name);
  }
});

await t.test('a later date is current only once it has come', (t) => {
  const meta = { etag: '"a"', madeAt: Date.parse(PAST) };
  const isCurrent = (date: string, madeAt = meta.madeAt) =>
    isNotModified({ 'if-modified-since': date }, { ...meta, madeAt }, true);
  const dates = [
    'Mon, 07 Nov 1994 08:49:37 GMT',
    'Monday, 07-Nov-94 08:49:37 GMT',
    'Mon Nov  7 08:49:37 1994',
    FUTURE,
  ];
  t.same(
    dates.map((date) => isCurrent(date)),
    [true, true, true, false],
  );
  t.ok(
    isCurrent(FUTURE, Date.parse(FUTURE)),
    "the variant's own date counts, whichever node's clock gave it",
  );
  t.end();
});
