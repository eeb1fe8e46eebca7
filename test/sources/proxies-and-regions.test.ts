import { once } from 'node:events';
import { createServer, type IncomingMessage, request as sendRequest } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { type AddressInfo, connect } from 'node:net';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';

import t, { type Test } from 'tap';

import { Bucket } from '#src/cache/shared/bucket.js';
import { proxyChooser } from '#src/sources/proxies.js';

import { makeCertificate, needsOpenssl } from '../support/certificate.js';
import { serveCommand, serving } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { folderOf, start } from '../support/server.js';
import { startS3 } from '../support/services.js';
import { answer, openSources, s3Error, setProxies } from './support.js';

const image = await jpeg(40, 20);

/** A forward proxy that takes every host to one loopback port. Like many, it tunnels only to port 443. */
async function startProxy(t: Test, port: number) {
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) => {
    requests.push(request);
    const { method, headers, url = '' } = request;
    const path = url.replace(/^http:\/\/[^/]+/, '');
    const onward = sendRequest({ host: '127.0.0.1', port, path, method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  server.on('connect', (request: IncomingMessage, near: Duplex) => {
    requests.push(request);
    near.on('error', () => undefined);
    if (!request.url?.endsWith(':443')) near.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    else {
      near.write('HTTP/1.1 200 OK\r\n\r\n');
      near.pipe(connect(port, '127.0.0.1').on('error', () => near.destroy())).pipe(near);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    host,
    url: `http://${host}`,
    requests,
    asked: () => requests.map(({ method, url }) => `${method} ${url}`),
  };
}

// These URLs are only ever arguments to a pure function.
await t.test('which proxy a URL gets', (t) => {
  const hostOf = (url: string, variables: Record<string, string>) =>
    proxyChooser(variables)(new URL(url))?.host;
  t.equal(hostOf('http://a.test', { http_proxy: 'lower:1', HTTP_PROXY: 'upper:1' }), 'lower:1');
  t.equal(hostOf('http://a.test', { http_proxy: '', HTTP_PROXY: 'upper:1' }), 'upper:1');
  t.equal(hostOf('https://a.test', { HTTP_PROXY: 'plain:1' }), undefined);
  for (const [entry, direct, proxied] of [
    ['b.test, A.test', 'x.a.test', 'xa.test'],
    ['.a.test', 'a.test.', 'a.test.b'],
    ['*.a.test', 'x.a.test', 'b.test'],
    ['a.test:80', 'a.test', 'a.test:81'],
    ['10.0.0.0/8', '10.1.2.3', '11.1.2.3'],
    ['::1', '[::1]:81', '[::2]'],
    ['[::1]:81', '[::1]:81', '[::1]'],
    ['*:81', 'a.test:81', 'a.test'],
  ] as const) {
    const variables = { HTTP_PROXY: 'proxy:1', NO_PROXY: entry };
    t.same(
      [direct, proxied].map((host) => hostOf(`http://${host}`, variables)),
      [undefined, 'proxy:1'],
      entry,
    );
  }
  t.end();
});

await t.test('a plain origin is asked through the proxy, and a remote URL never is', async (t) => {
  const origin = await startOrigin(t, { 'a.jpg': image });
  const exempt = await startOrigin(t, { 'a.jpg': image });
  origin.files['moved.jpg'] = answer(302, { location: `${exempt.url}/a.jpg` });
  const proxy = await startProxy(t, origin.port);
  setProxies(t, { HTTP_PROXY: `http://me:p%40ss@${proxy.host}`, no_proxy: `127.0.0.1:${exempt.port}` });
  const { file, problem } = await openSources(t, {
    sources: origin.url,
    remote: { allow: [`127.0.0.1:${origin.port}`, 'localhost'] },
  });
  for (const path of ['a.jpg', 'moved.jpg', `${origin.url}/a.jpg`]) t.same((await file(path)).bytes, image);
  t.equal((await problem(`http://localhost:${exempt.port}/a.jpg`)).code, 'remote_not_allowed');
  t.same(proxy.asked(), [`GET ${origin.url}/a.jpg`, `GET ${origin.url}/moved.jpg`]);
  t.match(proxy.requests[0]?.headers, {
    host: `127.0.0.1:${origin.port}`,
    'proxy-authorization': `Basic ${btoa('me:p@ss')}`,
  });
  t.same(
    exempt.requests.map(({ headers }) => headers['proxy-authorization']),
    [undefined],
  );
});

await t.test('a bad proxy variable stops the start, and its value is not shown', async (t) => {
  const origin = await startOrigin(t, {});
  setProxies(t, { HTTP_PROXY: 'ftp://me:hunter2@127.0.0.1' });
  await t.rejects(openSources(t, { sources: origin.url }), {
    message: /^HTTP_PROXY: expected (?!.*hunter2)/,
  });
});

await t.test('a bucket and the shared store are reached through the proxy', async (t) => {
  const { endpoint, port, put, keys } = await startS3(t);
  await put('a b.jpg', image);
  const proxy = await startProxy(t, port);
  setProxies(t, { http_proxy: proxy.url });
  const { file, fetch } = await openSources(t, { sources: [{ from: 's3://media', endpoint }] });
  t.equal((await fetch('a b.jpg', (await file('a b.jpg')).validators)).bytes, undefined);
  t.equal(proxy.requests.length, 2);

  const bucket = new Bucket({ from: 's3://media/shared', endpoint });
  t.teardown(() => {
    bucket.close();
  });
  // The SDK sends Expect with a body of this size.
  const large = Buffer.alloc(3 * 1024 ** 2, 1);
  await bucket.write('v1/=2f/a', large);
  t.ok((await bucket.read('v1/=2f/a', 10_000))?.equals(large));
  await bucket.deleteStartingWith('v1/=2f');
  t.same(await keys(), ['a b.jpg']);
  t.same(
    proxy.requests.slice(2, 6).map(({ method }) => method),
    ['PUT', 'GET', 'GET', 'POST'],
  );
});

await t.test("a proxy that refuses a tunnel is a failure, not the origin's refusal", async (t) => {
  const { port } = await startOrigin(t, {});
  const proxy = await startProxy(t, port);
  setProxies(t, { HTTPS_PROXY: proxy.url });
  const endpoint = `https://127.0.0.1:${port}`;
  const { problem } = await openSources(t, {
    sources: [endpoint, { at: '/s3', from: 's3://media', endpoint }],
  });
  for (const path of ['a.jpg', 's3/a.jpg']) t.equal((await problem(path)).code, 'origin_failed');
  t.same(proxy.asked(), Array(2).fill(`CONNECT 127.0.0.1:${port}`));
});

await t.test('HTTPS is tunnelled, and its certificate checked', needsOpenssl, async (t) => {
  const { key, cert, file } = makeCertificate('origin.test');
  const server = createTlsServer({ key, cert }, answer(200, {}, image));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  const proxy = await startProxy(t, (server.address() as AddressInfo).port);
  const sources = [
    { from: 'https://origin.test' },
    { at: '/s3', from: 's3://media', endpoint: 'https://origin.test' },
    { at: '/other', from: 'https://other.test' },
  ];
  const config = join(
    folderOf({ 'settings.json': JSON.stringify({ sources, refine: { enabled: false } }) }),
    'settings.json',
  );
  const env = { https_proxy: `http://me:pass@${proxy.host}`, no_proxy: 'none', NODE_EXTRA_CA_CERTS: file };
  const { get } = await serving(t, serveCommand('--config', config), { env });
  t.equal((await get('/img/a.jpg')).problem(), '200 ok');
  t.equal((await get('/img/s3/a.jpg')).problem(), '200 ok');
  t.equal((await get('/img/other/a.jpg')).problem(), '502 origin_failed');
  t.same(proxy.asked(), ['CONNECT origin.test:443', 'CONNECT origin.test:443', 'CONNECT other.test:443']);
  t.equal(proxy.requests[0]?.headers['proxy-authorization'], `Basic ${btoa('me:pass')}`);

  const { port } = server.address() as AddressInfo;
  const direct = makeCertificate('localhost');
  for (const [from, status] of [
    ['https://origin.test', 200],
    ['https://other.test', 502],
    [`https://localhost:${port}`, 200],
  ] as const) {
    const isDirect = from.includes('localhost');
    if (isDirect) server.setSecureContext(direct);
    const site = await serving(t, serveCommand(from, '--site'), {
      env: isDirect ? { no_proxy: '*', NODE_EXTRA_CA_CERTS: direct.file } : env,
    });
    t.equal((await site.get('/a.jpg')).status, status, `a whole site at ${from}`);
  }
});

for (const [status, code] of [
  [301, 'PermanentRedirect'],
  [400, 'AuthorizationHeaderMalformed'],
] as const) {
  await t.test(`the region is learned once from a ${status}`, async (t) => {
    let misdirected = 0;
    const store = await startOrigin(t, {}, (request, response) => {
      if (request.headers.authorization?.includes('/ap-south-2/s3/')) return response.end(image);
      misdirected++;
      return response.writeHead(status, { 'x-amz-bucket-region': 'ap-south-2' }).end(s3Error(code));
    });
    const address = { from: 's3://media', endpoint: store.url };
    const { file } = await openSources(t, { sources: [address] });
    await Promise.all(['a', 'b', 'c'].map((name) => file(name)));
    misdirected = 0;
    await file('d');
    t.equal(misdirected, 0);

    const bucket = new Bucket(address);
    t.teardown(() => {
      bucket.close();
    });
    for (const name of ['a', 'b', 'c']) t.same(await bucket.read(name, 10_000), image);
    t.equal(misdirected, 1);
  });
}

await t.test('addressing says where the name of the bucket goes', async (t) => {
  const store = await startOrigin(t, {}, answer(404, {}, s3Error('NoSuchKey')));
  // The proxy stands in for DNS.
  const proxy = await startProxy(t, store.port);
  setProxies(t, { HTTP_PROXY: proxy.url });
  const endpoint = 'http://store.test';
  for (const [addressing, root] of [
    [undefined, 'store.test/media'],
    ['path', 'store.test/media'],
    ['virtual-host', 'media.store.test'],
  ] as const) {
    const { get } = await start(t, {
      sources: [{ from: 's3://media', endpoint, addressing }],
      cache: { shared: 's3://media/shared', sharedEndpoint: endpoint, sharedAddressing: addressing },
    });
    await get('/img/media/');
    const asked = proxy.requests.splice(0).map(({ url = '' }) => url.replace(/\?.*/, ''));
    t.same([asked[0], asked.at(-1)], [`http://${root}/shared/v1/%3Dprobe`, `http://${root}/media/`]);
  }
});
