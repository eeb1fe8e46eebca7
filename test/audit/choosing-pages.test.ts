import { gzipSync } from 'node:zlib';

import t, { type Test } from 'tap';

import { obstacleAt } from '#src/audit/fetching.js';
import { samplePages } from '#src/audit/sample.js';
import { directRoute } from '#src/audit/target.js';

import { answering } from '../site/support.js';
import { startOrigin } from '../support/origin.js';

const HTML = { 'content-type': 'text/html' };
const listing = (tag: string, urls: string[]) =>
  `<${tag}>${urls.map((url) => `<x><loc>${url}</loc></x>`).join('')}</${tag}>`;
const posts = Array.from({ length: 50 }, (_, index) => `/post/${index}`);

/** A page's template is the first word of its path. */
async function sampleOf(
  t: Test,
  count: number,
  files: (url: string) => Record<string, string | Buffer>,
  drawn: string[] = [],
) {
  const site = await startOrigin(t, {}, (request, response) => {
    const { url: path = '' } = request;
    const file = files(site.url)[path];
    if (file !== undefined) answering(file, HTML)(request, response);
    else if (path.includes('.')) response.writeHead(404).end();
    else answering(`<div class="${/[a-z]+/.exec(path)?.[0] ?? 'home'}">`, HTML)(request, response);
  });
  const [route, notes] = [directRoute(), Array<string>()];
  const target = { start: new URL(site.url), plain: route, through: route, close: () => Promise.resolve() };
  const links = () => Promise.resolve(drawn.map((path) => new URL(path, site.url)));
  const pages = await samplePages(target, count, links, (note) => notes.push(note));
  return {
    paths: pages.map(({ href }) => href.replace(site.url, '')),
    notes,
    asked: site.requests.map(({ url }) => url),
  };
}

await t.test("the sitemap's pages are spread over the site's templates", async (t) => {
  const { paths, notes, asked } = await sampleOf(t, 4, (url) => ({
    '/robots.txt': `User-agent: *\r\nSitemap: ${url}/index.xml\r\n`,
    '/index.xml': listing('sitemapindex', [`${url}/posts.xml.gz`, `<![CDATA[${url}/pages.xml]]>`]),
    '/posts.xml.gz': gzipSync(
      listing(
        'urlset',
        posts.map((path) => url + path),
      ),
    ),
    '/pages.xml': `\ufeff${listing('urlset', [`${url}/shop?a=1&amp;b=2`, `${url}/about`, 'https://other.test/x'])}`,
  }));
  t.match(paths.toSorted(), ['/', '/about', /^\/post\/\d+$/, '/shop?a=1&b=2']);
  t.same(notes, []);
  t.ok(asked.length < 25, 'it reads only some of them');
});

await t.test('with no sitemap it follows links, but none that acts or leaves the site', async (t) => {
  const links = [
    '/a',
    '/a#part',
    'b/',
    '/?add-to-cart=9',
    '/logout',
    '/file.pdf',
    'https://other.test/',
    'mailto:a@b.test',
    '/dead.html',
  ];
  const { paths, notes, asked } = await sampleOf(t, 10, () => ({
    '/': `${links.map((href) => `<a href="${href}">`).join('')}<a rel="nofollow" href="/c">`,
    '/a': '<a href="/deeper">',
  }));
  t.same([paths.toSorted(), notes], [['/', '/a', '/b/', '/deeper'], []]);
  t.notMatch(asked.join(), /cart|logout|pdf|\/c\b/);
});

await t.test('a page whose links are drawn by a script is asked for those', async (t) => {
  t.same((await sampleOf(t, 10, () => ({}), ['/route'])).paths, ['/', '/route']);
});

await t.test('a broken sitemap is named, and links are used', async (t) => {
  for (const [text, why] of [
    ['<html>Hello', 'lists no pages'],
    [listing('urlset', ['https://other.test/a']), "another host's"],
  ] as const) {
    const { paths, notes } = await sampleOf(t, 10, () => ({ '/sitemap.xml': text, '/': '<a href="/a">' }));
    t.same(paths, ['/', '/a']);
    t.match(notes, [why]);
  }
});

await t.test('only a redirect to a login is taken for a login wall', (t) => {
  const withLoginBox = `<input type="password">${'<a href="/">A</a>'.repeat(9)}`;
  const isWall = (from: string, to: string, text = withLoginBox) =>
    obstacleAt(new URL(from, 'https://shop.test'), {
      url: new URL(to, 'https://www.shop.test'),
      status: 200,
      isHtml: true,
      text,
    });
  t.same(
    [isWall('/', '/'), isWall('/', '/accessories/'), isWall('/jo', '/author/jo')],
    [undefined, undefined, undefined],
  );
  t.match(
    [isWall('/', '/wp-login.php'), isWall('/', '/enter', '<input type=password>')],
    [/behind a login/, /behind a login/],
  );
  t.end();
});

await t.test("a URL's password goes only to its own origin", async (t) => {
  const [own, other] = [await startOrigin(t, {}), await startOrigin(t, {})];
  const ask = async (site: string, url: string) =>
    (
      await directRoute(new URL(site.replace('//', '//a:b@')))(new URL(url), {
        method: 'GET',
        headers: {},
        signal: new AbortController().signal,
      })
    ).body.dump();
  await ask(own.url, own.url);
  await ask(own.url.replace('http', 'https'), other.url);
  t.same(
    [own, other].map(({ requests }) => requests[0]?.headers.authorization),
    ['Basic YTpi', undefined],
  );
});
