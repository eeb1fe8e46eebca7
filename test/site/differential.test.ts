// Sends the same requests straight to an origin and through `--site`. `intended.ts` has all that may differ.
// DIFFERENTIAL_SEED and DIFFERENTIAL_COUNT choose other random exchanges.
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';

import t from 'tap';

import { serveCommand, serving } from '../support/command.js';
import { folderOf, until } from '../support/server.js';
import { DATE, dial, type Exchange, type Outcome, type Reply, ScriptedOrigin, Visitor } from './exchange.js';
import { Judge } from './intended.js';
import {
  CLIENTS,
  CONTINUE,
  type File,
  HINT,
  PHOTOS,
  RandomVisits,
  serveFile,
  type Visit,
} from './random-exchanges.js';
import { PAGE } from './support.js';
import { type Head, header, type Lines, type Message, statusOf } from './wire.js';

const SEED = Number(process.env.DIFFERENTIAL_SEED ?? 1);
const COUNT = Number(process.env.DIFFERENTIAL_COUNT ?? 500);

const origin = await ScriptedOrigin.start(t);
const site = await serving(
  t,
  serveCommand(`http://127.0.0.1:${origin.port}`, '--site', '--cache-dir', folderOf()),
  {
    env: { RIGHTSIZE_REFINE_ENABLED: 'false', RIGHTSIZE_TRUSTED_PROXIES: '[]' },
  },
);
const port = Number(new URL(site.origin).port);
const direct = new Visitor(origin, origin.port);
const proxied = new Visitor(origin, port, direct);
const judge = new Judge();
let sentSoFar = 0;

function isWholeFile({ method = 'GET', leaves }: Exchange, { answer, seen }: Outcome) {
  const isWhole = !leaves && !seen.at(-1)?.isDropped && !seen.some(({ reply }) => reply.cut);
  return method === 'GET' && isWhole && answer !== undefined && statusOf(answer) === 200;
}

async function both({ exchanges, isPipelined = false }: Visit) {
  const firstId = sentSoFar;
  sentSoFar += exchanges.length;
  const wanted = await direct.visit(exchanges, firstId, isPipelined);
  const got = await proxied.visit(exchanges, firstId, isPipelined);
  const [faults, met, pairs] = [[] as string[], [] as string[], [] as [Outcome, Outcome][]];
  for (const [at, exchange] of exchanges.entries()) {
    const pair = [wanted.outcomes[at], got.outcomes[at]] as [Outcome, Outcome];
    const found = await judge.compare(exchange, ...pair);
    // Both visitors keep a file or neither does, so that they hold the same edition.
    if (pair.every((outcome) => isWholeFile(exchange, outcome))) {
      direct.keep(exchange, pair[0]);
      proxied.keep(exchange, pair[1]);
    }
    faults.push(...found.faults.map((fault) => `exchange ${at}: ${fault}`));
    met.push(...found.met);
    pairs.push(pair);
  }
  return { faults, met, pairs, connections: got.connections };
}

/** A visit that is stuck is a fault like any other. */
function attempt(visit: Visit) {
  return both(visit).catch((error: unknown) => ({
    faults: [String(error)],
    met: [],
    pairs: [],
    connections: 0,
  }));
}

const [PHOTO = '', OTHER_PHOTO = ''] = PHOTOS;
const UPLOAD = { method: 'POST', body: 'x'.repeat(3 * 1024 ** 2), pieces: 48 };
const TEXT = { body: 'Some text, which is long enough to come in pieces.' };
const TRAILERS = { headers: ['Trailer: X-Sum'], trailers: ['X-Sum: 1', 'X-Sum: caf\xe9'] };
const HTML = { headers: ['Content-Type: text/html'], body: PAGE };
const GZIPPED = {
  headers: [...HTML.headers, 'Content-Encoding: gzip'],
  body: gzipSync(PAGE + PHOTO).toString('latin1'),
};
const H2C = ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AAMAAABkAAQAAP__'];
const OK = 'HTTP/1.1 200 OK\r\n';

const times = <T>(count: number, make: (at: number) => T) =>
  Array.from({ length: count }, (_, at) => make(at));
const LARGE_HEADS: Record<string, Lines> = {
  'one line': [`X-Large: ${'a'.repeat(17_000)}`],
  '40 lines': times(40, (at) => `X-Large: ${String(at).repeat(at < 10 ? 430 : 215)}`),
  '2100 lines': times(2100, (at) => `X: ${at}`),
};

interface Case extends Visit {
  /** The intended differences that show that the case was met at all. */
  readonly meets?: readonly string[];
  readonly isOneConnection?: boolean;
}

const one = (exchange: Exchange, ...meets: string[]): Case => ({ exchanges: [exchange], meets });
/** The first exchange leaves the proxy a connection to use again. */
const onKept = (exchange: Exchange, ...meets: string[]): Case => ({ exchanges: [{}, exchange], meets });
const pipelined = (...exchanges: Exchange[]): Case => ({ exchanges, isPipelined: true });

const CASES: Record<string, Case> = {
  'an answer before any of the upload': one({
    ...UPLOAD,
    holdsBody: true,
    reply: { early: 'lingers', status: '401 No' },
  }),
  'an answer that begins before the upload ends, and ends after it': one({
    ...UPLOAD,
    reply: { ...TEXT, early: 'duplex', framing: 'chunks', pieces: 5 },
  }),
  'an early answer to a PUT, when the origin reads on': one({
    ...UPLOAD,
    method: 'PUT',
    holdsBody: true,
    reply: { early: 'lingers', status: '202 Accepted' },
  }),
  'an upload that is given up': one({ ...UPLOAD, leaves: 'amid the upload' }),
  'an upload in chunks that is given up': one({ ...UPLOAD, isChunked: true, leaves: 'amid the upload' }),
  'two Connection headers': one({
    headers: ['Connection: keep-alive', 'Connection: X-Hop', 'X-Hop: 1'],
    reply: {
      ...TEXT,
      headers: ['Content-Type: text/event-stream', 'Connection: keep-alive'],
      framing: 'close',
    },
  }),
  'other repeated headers': one({
    headers: [
      'Cookie: a=1',
      'Cookie: rightsize-screen=dark',
      'Referer: /a',
      'Referer: /b',
      'Authorization: a',
      'Authorization: b',
    ],
    reply: {
      headers: ['Content-Type', 'Location', 'ETag', 'Date', 'Set-Cookie', 'Vary'].flatMap((name) => [
        `${name}: a`,
        `${name}: b`,
      ]),
    },
  }),
  'our cookie': {
    exchanges: ['rightsize-screen=1,1280', 'a=1; rightsize-screen=1.5%2C390; b=2'].map((pairs) => ({
      headers: [`Cookie: ${pairs}`],
    })),
  },
  'a kept connection closes under a GET': onKept({ reply: { ...TEXT, drops: 'if reused' } }, 'tried again'),
  'a kept connection closes under a DELETE': onKept(
    { method: 'DELETE', reply: { drops: 'if reused' } },
    'tried again',
  ),
  'a kept connection would close under a PUT': onKept({
    method: 'PUT',
    ...TEXT,
    reply: { drops: 'if reused' },
  }),
  'a kept connection closes under a POST': onKept(
    { method: 'POST', ...TEXT, reply: { drops: 'if reused' } },
    '502',
  ),
  'a kept connection closes under an empty POST': onKept(
    { method: 'POST', reply: { drops: 'if reused' } },
    '502',
  ),
  'a kept connection closes once the answer has begun': onKept({ reply: { broken: `${OK}Content-` } }, '502'),
  'status 999': one({ reply: { ...TEXT, status: '999 Request denied' } }),
  'an unasked 100': one({ reply: { ...TEXT, interim: [CONTINUE] } }),
  'a 102 and a 103': one({
    reply: { ...TEXT, interim: [{ start: 'HTTP/1.1 102 Processing', headers: [] }, HINT] },
  }),
  'a 103 with headers about its connection': one({
    reply: { interim: [{ ...HINT, headers: [...HINT.headers, 'Connection: X-Hop', 'X-Hop: 1'] }] },
  }),
  'trailers both ways': one({
    method: 'POST',
    ...TEXT,
    ...TRAILERS,
    isChunked: true,
    reply: { ...TEXT, ...TRAILERS, framing: 'chunks' },
  }),
  'trailers after empty bodies': one({
    method: 'POST',
    ...TRAILERS,
    isChunked: true,
    reply: { ...TRAILERS, framing: 'chunks' },
  }),
  'trailers that describe a page before its script': one(
    {
      headers: CLIENTS.page,
      reply: {
        ...HTML,
        body: PAGE + ' '.repeat(500),
        framing: 'chunks',
        pieces: 2,
        waits: true,
        trailers: ['Content-Digest: sha-256=:eA==:'],
      },
    },
    'page rewritten',
  ),
  'an absolute target': {
    exchanges: ['http://other.test:81/a?b', 'http://other.test'].map((target) => ({ target })),
  },
  'OPTIONS *': one({ method: 'OPTIONS', target: '*', reply: { headers: ['Allow: GET'] } }),
  'an image at the root': one({ target: '/?action=snapshot', headers: CLIENTS.image, reply: TEXT }),
  'an origin that hangs up on everything': onKept({ reply: { drops: 'always' } }, 'tried again', '502'),
  'an HTTP/1.0 visitor': {
    exchanges: [
      { version: '1.0', host: null, reply: TEXT },
      { version: '1.0', headers: ['Connection: keep-alive'], method: 'POST', ...TEXT, reply: TEXT },
      { version: '1.0', reply: { ...TEXT, ...TRAILERS, framing: 'chunks', interim: [HINT] } },
    ],
  },
  'an HTTP/1.0 origin': {
    exchanges: (['length', 'close'] as const).map((framing) => ({
      reply: { ...TEXT, version: '1.0', framing },
    })),
  },
  'a GET with a body': {
    exchanges: [TEXT, { ...TEXT, isChunked: true }, { ...TEXT, headers: CLIENTS.image }, {}],
    isOneConnection: true,
  },
  'Expect: 100-continue': one({ ...UPLOAD, headers: ['Expect: 100-continue'] }),
  'Expect: 100-continue, refused': one({
    ...UPLOAD,
    headers: ['Expect: 100-continue'],
    reply: { status: '413 No', early: 'resets' },
  }),
  'thirty offers of h2c': {
    exchanges: times(30, () => ({ headers: H2C, reply: TEXT })),
    isOneConnection: true,
  },
  'thirty offers of h2c with a body': {
    exchanges: times(30, (at) => ({
      method: 'POST',
      ...TEXT,
      headers: H2C,
      isChunked: at % 2 === 1,
      pieces: 1 + (at % 3),
    })),
    isOneConnection: true,
  },
  'pipelined requests': pipelined(
    ...times(30, (at) => ({
      method: ['GET', 'HEAD', 'PUT'][at % 3],
      body: at % 3 === 2 ? String(at) : undefined,
      reply: { body: String(at) },
    })),
  ),
  'a 103 for a pipelined request': pipelined(
    { reply: { ...TEXT, pieces: 50 } },
    { reply: { interim: [HINT] } },
  ),
  'a pipelined read of what was just written': pipelined(
    { ...UPLOAD, method: 'PUT', reply: { interim: times(50, () => HINT) } },
    {},
  ),
  'a pipelined answer that is cut': pipelined(
    { reply: { ...TEXT, pieces: 50 } },
    { reply: { ...TEXT, cut: 'end' } },
  ),
  'events that are slow to come': one({
    reply: {
      ...TEXT,
      headers: ['Content-Type: text/event-stream'],
      framing: 'chunks',
      pieces: 3,
      waits: true,
    },
  }),
  'a camera in an <img>': one({
    headers: CLIENTS.image,
    leaves: 'amid the answer',
    reply: {
      headers: ['Content-Type: multipart/x-mixed-replace; boundary=a'],
      body: PHOTO,
      framing: 'close',
      pieces: 2,
    },
  }),
  'a slow image': one({
    target: '/slow.jpg',
    headers: CLIENTS.image,
    reply: { headers: ['Content-Type: image/jpeg'], body: PHOTO, pieces: 2, waits: true },
  }),
  'a reset of an answer with no length': one({ reply: { ...TEXT, framing: 'close', cut: 'reset' } }),
  'a cut page, for a visitor who cannot be sent chunks': one({
    version: '1.0',
    headers: CLIENTS.page,
    reply: { ...GZIPPED, cut: 'end' },
  }),
  'a body that is longer than its length': one({ reply: { sloppy: `${OK}Content-Length: 2\r\n\r\nabcdef` } }),
  'a body after a HEAD': one({ method: 'HEAD', reply: { sloppy: `${OK}Content-Length: 2\r\n\r\nab` } }),
  'a body after a 204': one({ reply: { sloppy: 'HTTP/1.1 204 None\r\nContent-Length: 2\r\n\r\nab' } }),
  'a 304 with a length': one({ reply: { status: '304 Same', headers: ['Content-Length: 99'] } }),
  'a broken chunk': one({ reply: { sloppy: `${OK}Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\nzz\r\n` } }),
};

for (const [name, lines] of Object.entries(LARGE_HEADS))
  CASES[`17 KB of headers both ways, in ${name}`] = one({
    method: 'POST',
    ...TEXT,
    headers: lines,
    reply: { ...TEXT, headers: lines },
  });

for (const [visitor, headers] of Object.entries({ stays: [], closes: ['Connection: close'] }))
  for (const [origin, reply] of Object.entries<Reply>({
    'reads on': { early: 'lingers' },
    'reads on, and closes': { early: 'lingers', headers: ['Connection: close'] },
    'hangs up': { early: 'resets' },
  }))
    CASES[`an early answer, when the origin ${origin} and the visitor ${visitor}`] = {
      exchanges: times(4, (at) => ({
        ...UPLOAD,
        headers,
        isChunked: at % 2 === 1,
        reply: { ...TEXT, ...reply, status: '413 Too Large' },
      })),
    };

for (const [name, broken] of Object.entries({
  'no HTTP': 'Hello\r\n\r\n',
  'status 099': 'HTTP/1.1 099 Low\r\nContent-Length: 0\r\n\r\n',
  'status 1000': 'HTTP/1.1 1000 High\r\nContent-Length: 0\r\n\r\n',
  'a space in a name': `${OK}A b: c\r\nContent-Length: 0\r\n\r\n`,
  'a control character': `${OK}A: b\x01\r\nContent-Length: 0\r\n\r\n`,
  'two lengths': `${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`,
  'a length and chunks': `${OK}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`,
  'an unasked transfer coding': `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n`,
  'too large a head': `${OK}A: ${'a'.repeat(70_000)}\r\n\r\n`,
  'only a 103': 'HTTP/1.1 103 Early Hints\r\n\r\n',
  'an unasked 101': 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\nabc',
  'an unasked 101 to no protocol': 'HTTP/1.1 101 Switching Protocols\r\n\r\n',
}))
  CASES[`a malformed answer: ${name}`] = onKept({ reply: { broken } }, '502');

await t.test('the protocol', async (t) => {
  for (const [name, { meets = [], isOneConnection, ...visit }] of Object.entries(CASES)) {
    const { faults, met, connections } = await attempt(visit);
    const missed = meets.filter((difference) => !(met as string[]).includes(difference));
    if (isOneConnection && connections !== 1) faults.push(`it took ${connections} connections`);
    t.same([...faults, ...missed.map((difference) => `not met: ${difference}`)], [], name);
  }
});

await t.test('a malformed request is refused, and the origin is sent nothing', async (t) => {
  const start = 'POST / HTTP/1.1\r\nHost: a\r\n';
  const requests: Record<string, [string, number]> = {
    'no HTTP': ['Hello\r\n\r\n', 400],
    'no Host': ['GET / HTTP/1.1\r\n\r\n', 400],
    'a space in the target': ['GET /a b HTTP/1.1\r\nHost: a\r\n\r\n', 400],
    'a space before a colon': [`${start}A : b\r\n\r\n`, 400],
    'a control character': [`${start}A: b\x01\r\n\r\n`, 400],
    'two lengths': [`${start}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`, 400],
    'a length and chunks': [`${start}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`, 400],
    'a broken chunk': [`${start}Transfer-Encoding: chunked\r\n\r\nzz\r\n`, 400],
    'too large a head': [`${start}A: ${'a'.repeat(66_000)}\r\n\r\n`, 431],
  };
  for (const [name, [text, status]] of Object.entries(requests)) {
    const wire = await dial(port);
    await wire.write(text);
    const head = await wire.head();
    wire.socket.destroy();
    t.same([head && statusOf(head), origin.strays.splice(0)], [status, []], name);
  }
});

const IMAGE: File = { type: 'image/jpeg', body: PHOTO, etag: '"1"', headers: ['Cache-Control: max-age=600'] };
const OTHER: File = { ...IMAGE, body: OTHER_PHOTO, etag: '"2"' };

function asking(target: string, choose: (request: Head) => File, headers: Lines = []): Exchange {
  return {
    target,
    headers: [...CLIENTS.image, ...headers],
    reply: (request) => serveFile(choose(request), request),
  };
}

/** On a busy machine the source stands in for a while, so this goes on until it has seen what it is after. */
async function untilMet(difference: string, ...exchanges: Exchange[]) {
  return until(
    async () => {
      const result = await both({ exchanges });
      return (result.faults.length > 0 || result.met.includes(difference)) && result;
    },
    difference,
    60,
  ) as ReturnType<typeof both>;
}

await t.test('images and pages', async (t) => {
  const check = async (name: string, difference: string, ...exchanges: Exchange[]) => {
    for (const exchange of exchanges) t.same((await untilMet(difference, exchange)).faults, [], name);
  };
  const unchanged = async (name: string, ...exchanges: Exchange[]) => {
    const { faults, met } = await both({ exchanges });
    t.same([...faults, ...met], [], name);
  };
  const logo = asking('/logo.jpg', (request) => (header(request, 'host') === 'site.test' ? IMAGE : OTHER));
  await check('two hosts', 'image exchanged', logo, { ...logo, host: 'other.test' }, logo);
  for (const line of ['Accept-Language: fr', 'Referer: http://other.test/', 'Cookie: user=ann']) {
    const choose = ({ headers }: Head) => (headers.includes(line) ? OTHER : IMAGE);
    await check(
      line,
      'image exchanged',
      ...[[], [line], []].map((lines) => asking('/chosen.jpg', choose, lines)),
    );
  }
  const headers = [
    ...[
      'Access-Control-Allow-Origin: *',
      'Cross-Origin-Resource-Policy: cross-origin',
      'X-Robots-Tag: noindex',
    ],
    ...['Link: </a>; rel=license', 'Strict-Transport-Security: max-age=1', 'Content-Disposition: inline'],
    'Cache-Control: public, max-age=31536000, immutable',
  ];
  const kept = asking('/kept.jpg', () => ({ ...IMAGE, headers }), ['Cookie: rightsize-screen=1,320']);
  await check("the origin's headers", 'image exchanged', kept, kept, { ...kept, target: '/kept.jpg?_w=320' });
  await check('a held image', 'image confirmed', { ...kept, holds: 'its last copy' });
  await unchanged('a tool that holds a lighter image', {
    ...kept,
    headers: CLIENTS.tool,
    holds: 'its last copy',
  });
  await check('a service worker', 'image exchanged', { ...logo, headers: CLIENTS.worker });
  await check(
    'an outage',
    'stale image',
    { ...kept, reply: { status: '503 Down' } },
    { ...kept, reply: { drops: 'always' } },
  );
  await check(
    'a 304 that names no file',
    'vague 304',
    asking('/vague.jpg', () => ({ ...IMAGE, repeats: 'nothing' })),
  );
  await unchanged('a missing image', { ...logo, target: '/missing.jpg', reply: { status: '404 Not Found' } });
  for (const caching of ['no-store', 'private', 'no-transform'])
    await unchanged(
      caching,
      ...times(2, () => asking('/own.jpg', () => ({ ...IMAGE, headers: [`Cache-Control: ${caching}`] }))),
    );

  const page = {
    ...asking('/page', () => ({ type: 'text/html', body: PAGE, etag: '"p"', modified: DATE })),
    headers: CLIENTS.page,
  };
  await check('a page', 'page rewritten', page, { ...page, holds: "the origin's copy" });
  for (const [file, headers, sent, confirmed] of [
    [{ ...IMAGE, type: 'text/html', body: PAGE }, CLIENTS.page, 'page rewritten', 'page confirmed'],
    [IMAGE, CLIENTS.image, 'image exchanged', 'image confirmed'],
  ] as const) {
    const terse: File = {
      ...file,
      headers: ['Vary: Cookie', 'Cache-Control: max-age=5, must-revalidate'],
      repeats: 'the ETag',
    };
    const member = {
      ...asking(`/terse/${file.type}`, () => terse),
      headers: [...headers, 'Cookie: user=ann'],
    };
    await check('for a member', sent, member);
    await check('a 304 that repeats neither Vary nor Cache-Control', confirmed, {
      ...member,
      holds: 'its last copy',
    });
  }
  await check('a held page', 'page confirmed', { ...page, holds: 'its last copy' });
  await unchanged('a script that fetches the open page', {
    ...page,
    headers: CLIENTS.script,
    holds: 'its last copy',
  });
});

await t.test(`${COUNT} random exchanges, of seed ${SEED}`, async (t) => {
  const visits = new RandomVisits(SEED);
  const tally: Record<string, number> = {};
  let failures = 0;
  for (const end = sentSoFar + COUNT; sentSoFar < end && failures < 5;) {
    const visit = visits.next();
    const { faults, met, pairs } = await attempt(visit);
    for (const difference of met) tally[difference] = (tally[difference] ?? 0) + 1;
    if (faults.length === 0) continue;
    failures++;
    const at = parseInt(faults[0]?.slice('exchange '.length) ?? '');
    const shown = pairs[at] ? [visit.exchanges[at], pairs[at]] : visit;
    t.fail(faults.join('; '), {
      detail: inspect(shown, { depth: 6, maxStringLength: 90, breakLength: 200 }),
    });
  }
  t.equal(failures, 0, `only intended differences: ${JSON.stringify(tally)}`);
});

await t.test('the comparison notices a doctored result', async (t) => {
  const plain = {
    method: 'POST',
    ...TEXT,
    ...TRAILERS,
    isChunked: true,
    reply: { ...TEXT, ...TRAILERS, framing: 'chunks', interim: [HINT] },
  } as const;
  const image = {
    headers: CLIENTS.image,
    target: '/doctored.jpg',
    reply: serveFile(IMAGE, { start: '', headers: [] }),
  };
  const other = await untilMet(
    'image exchanged',
    asking('/undoctored.jpg', () => OTHER),
  );
  const page = { headers: CLIENTS.page, reply: HTML };

  type Doctor = (outcome: Outcome) => Partial<Outcome>;
  const inAnswer =
    (change: (answer: Message) => Partial<Message>): Doctor =>
    ({ answer }) => ({ answer: answer && { ...answer, ...change(answer) } });
  const inRequest =
    (change: (seen: Message) => Partial<Message>): Doctor =>
    ({ seen }) => ({ seen: seen.map((each) => ({ ...each, ...change(each) })) });
  const withLine =
    (line: string) =>
    ({ headers }: Head) => ({
      headers: [
        ...headers.filter((old) => !old.toLowerCase().startsWith(line.toLowerCase().replace(/:.*/, ':'))),
        line,
      ],
    });
  const doctors: [Exchange, RegExp, Doctor][] = [
    [plain, /^status/, inAnswer(() => ({ start: 'HTTP/1.1 200 Fine' }))],
    [plain, /^answer x-more/, inAnswer(withLine('X-More: 1'))],
    [plain, /^answer vary/, inAnswer(withLine('Vary: Accept'))],
    [plain, /body differs/, inAnswer(({ body }) => ({ body: body.slice(0, -1) }))],
    [plain, /^trailers/, inAnswer(() => ({ trailers: [] }))],
    [plain, /^cut answer/, inAnswer(() => ({ isCut: true }))],
    [plain, /^interim/, () => ({ interim: [] })],
    [plain, /asked 2 times/, ({ seen }) => ({ seen: [...seen, ...seen] })],
    [plain, /^request line/, inRequest(() => ({ start: 'POST /a HTTP/1.1' }))],
    [plain, /^request host/, inRequest(withLine('Host: other.test'))],
    [plain, /upload differs/, inRequest(() => ({ body: '' }))],
    [plain, /^request trailers/, inRequest(() => ({ trailers: [] }))],
    [image, /^request if-none-match/, inRequest(withLine('If-None-Match: "2"'))],
    [image, /another picture/, inAnswer(() => ({ body: other.pairs[0]?.[1].answer?.body }))],
    [image, /^caching/, inAnswer(withLine('Cache-Control: private, max-age=601'))],
    [image, /ETag/, inAnswer(withLine('ETag: "1"'))],
    [image, /^answer last-modified/, inAnswer(withLine(`Last-Modified: ${DATE}`))],
    [image, /^answer vary/, inAnswer(withLine('Vary: Cookie'))],
    [page, /more than the script/, inAnswer(({ body }) => ({ body: body.replace('Text', 'Test') }))],
  ];
  for (const [exchange, fault, doctor] of doctors) {
    const { faults, pairs } = await (exchange === image
      ? untilMet('image exchanged', image)
      : both({ exchanges: [exchange] }));
    const [wanted, got] = pairs[0] ?? [];
    const found = wanted && got && (await judge.compare(exchange, wanted, { ...got, ...doctor(got) }));
    t.ok(faults.length === 0 && found?.faults.some((each) => fault.test(each)), fault.source);
  }
});

await t.test('the process is alive, has met no fault, and stops', async (t) => {
  t.equal((await site.get('/_rightsize/healthz')).status, 200);
  t.same(origin.strays, [], 'the origin got no other request');
  site.child.kill('SIGTERM');
  const { code, stdout, stderr } = await site.ended;
  t.same(
    stdout.split('\n').filter((line) => /"code":"(uncaught|internal)"/.test(line)),
    [],
  );
  t.same({ code, stderr }, { code: 0, stderr: '' });
});
