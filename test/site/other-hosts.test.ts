// A site whose pages take their images from a bucket or a CDN.
import t, { type Test } from 'tap';

import type { Tree } from '#src/config/layers.js';

import { sendFile, startOrigin } from '../support/origin.js';
import { answering, AS_IMAGE, AS_PAGE } from './support.js';
import { chosen, HTML, pageOf, photo, seen, startTemplated, tagsIn } from './templates.js';

const HERO = 'body > main > img';

async function startWithBucket(t: Test, overrides: Tree = {}) {
  const bucket = await startOrigin(t, {}, (request, response) => {
    if (/gone|signature=wrong/.test(request.url ?? '')) response.writeHead(403).end();
    else sendFile(photo, request, response);
  });
  const allow = [`127.0.0.1:${bucket.port}`, 'localhost:1'];
  const site = await startTemplated(t, { imagesUnderPrefix: false, remote: { allow }, ...overrides });
  await site.teach([seen(HERO, 300)]);
  const imageAt = async (src: string, more = '') =>
    (await site.open(pageOf([HERO, `src="${src}" ${more}`])))[0];
  return { ...site, bucket, imageAt, urlFor: async (src: string) => chosen(await imageAt(src)).url };
}

await t.test("a listed host's image gets sizes on the site's own host", async (t) => {
  const { bucket, imageAt, get, urlFor } = await startWithBucket(t);
  for (const path of ['/a.jpg', '/uploads/5f3c9e', "/it's,%20a.png?v=1"]) {
    const image = await imageAt(bucket.url + path);
    t.equal(image?.src, bucket.url + path, 'src stays');
    const answer = await get(chosen(image).url, {
      ...AS_IMAGE,
      cookie: 'session=1',
      authorization: 'Basic a',
    });
    t.same([answer.headers['content-type'], await answer.width()], ['image/webp', 304]);
    t.match(answer.headers['cache-control'], 'public');
    t.match(bucket.requests.at(-1), { url: path, headers: { cookie: undefined, authorization: undefined } });
  }
  t.notOk(bucket.requests.some(({ headers }) => headers.cookie ?? headers.authorization));
  const known = await imageAt(`${bucket.url}/a.jpg`);
  t.match(known?.srcset, /_w=1600 1600w$/, 'once the file is known, the widest is still a URL of ours');
  const described = await get((await urlFor(`${bucket.url}/a.jpg`)).replace(/\d+$/, '0'), AS_IMAGE);
  t.match(described.body.toString(), 'width="1600" height="800"');
});

await t.test('what cannot be fetched through Rightsize keeps its own URL', async (t) => {
  const { bucket, imageAt, app, get } = await startWithBucket(t);
  const src = `${bucket.url}/a.jpg`;
  t.notOk((await imageAt('https://unlisted.test/a.jpg'))?.srcset);
  t.notOk((await imageAt(`${bucket.url}/a.svg`))?.srcset);
  t.notOk((await imageAt(src.replace('//', '//user:secret@')))?.srcset);
  t.notOk((await imageAt(src, 'crossorigin="use-credentials"'))?.srcset);
  const under = async (policy: string) => {
    app.files.page = answering(pageOf([HERO, `src="${src}"`]), {
      ...HTML,
      'content-security-policy': policy,
    });
    return tagsIn((await get('/page', { ...AS_PAGE, host: 'shop.test' })).body.toString(), 'img')[0]?.srcset;
  };
  t.notOk(await under(`img-src ${bucket.url}`));
  t.ok(await under(`img-src 'self' ${bucket.url}`));
});

await t.test('a failure sends a page to the image itself, and a link nowhere', async (t) => {
  const { bucket, get, urlFor } = await startWithBucket(t);
  // The name is listed, and the private address that it leads to is not.
  for (const src of [`${bucket.url}/gone.jpg`, 'http://localhost:1/a.jpg']) {
    const url = await urlFor(src);
    t.match(await get(url, AS_IMAGE), {
      status: 307,
      headers: { location: src, 'cache-control': 'no-store' },
    });
    t.match((await get(url, AS_PAGE)).problem(), /^40[34]/);
  }
});

await t.test("a signed query goes whole, and its result is only that query's", async (t) => {
  const { bucket, get, urlFor } = await startWithBucket(t);
  const query = '?X-Amz-Credential=a%2Fb&_w=9&signature=';
  const ask = async (signature: string) =>
    (await get(await urlFor(`${bucket.url}/scan.jpg${query.replaceAll('&', '&amp;')}${signature}`), AS_IMAGE))
      .status;
  t.same([await ask('right'), await ask('wrong')], [200, 307]);
  t.same(
    bucket.requests.map(({ url }) => url),
    [`/scan.jpg${query}right`, `/scan.jpg${query}wrong`],
  );
});

await t.test('our URLs reach only the listed hosts, and take only a width', async (t) => {
  const { bucket, get, askedDuring } = await startWithBucket(t);
  const unlisted = await startOrigin(t, { 'a.jpg': photo });
  const problemAt = async (rest: string) => (await get(`/_rightsize/_/remote/${rest}`, AS_IMAGE)).problem();
  const asked = await askedDuring(async () => {
    t.equal(await problemAt('members/a.jpg?_w=304'), '404 not_found');
    t.equal(
      await problemAt(`${encodeURIComponent(`${unlisted.url}/a.jpg`)}?_w=304`),
      '403 remote_not_allowed',
    );
    t.equal(await problemAt(`${encodeURIComponent(`${bucket.url}/a.jpg`)}?blur=9`), '400 bad_parameter');
  });
  t.same([asked, unlisted.requests, bucket.requests], [[], [], []]);
});

await t.test('with signing, the URLs that are written are signed', async (t) => {
  const { bucket, get, urlFor } = await startWithBucket(t, {
    signing: { keys: ['a-key-that-is-long-enough-to-be-a-key'] },
  });
  const url = await urlFor(`${bucket.url}/a.jpg`);
  t.equal(await (await get(url, AS_IMAGE)).width(), 304);
  t.match((await get(url.replace('a.jpg', 'b.jpg'), AS_IMAGE)).problem(), 'signature_invalid');
  t.match((await get(url.replace(/s=.*&/, ''), AS_IMAGE)).problem(), 'signature_missing');
});

await t.test('a host that keeps sending heavy images is logged once, and the script is told', async (t) => {
  const { post, logged, textOf, bucket } = await startWithBucket(t);
  const lines = () => logged.map(({ msg }) => String(msg)).filter((line) => line.includes('heavy images'));
  const report = (host: string) => post({ heavyHosts: [host, host] });
  await report('cdn.shop.test');
  t.same(lines(), []);
  for (let round = 0; round < 6; round++)
    await Promise.all(['cdn.shop.test', new URL(bucket.url).host].map(report));
  t.equal(lines().length, 1);
  t.match(lines()[0], "remote: { allow: ['cdn.shop.test'] }");
  t.match(await textOf(pageOf([HERO, 'src=a.jpg'])), /data-heard="\d+"/);
  t.equal((await report("a'] }\nb")).status, 400);
});
