import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { html, needsChromium, shown, startBrowser } from '../support/browser.js';
import { ROOT } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { forward, startOrigin } from '../support/origin.js';
import { until } from '../support/server.js';
import { answering, converted, PAGE, startProxy, tagged } from './support.js';

const wide = await jpeg(1200, 600);
const CARD = '<img src="/a.jpg" style="width:200px">';
const page = (text: string) =>
  tagged(text, '"1"', { 'content-type': 'text/html', 'cache-control': 'max-age=600' });
const script = (text: Buffer | string) => answering(text, { 'content-type': 'text/javascript' });
const library = (name: string) =>
  script(readFileSync(join(ROOT, `node_modules/${name}/umd/${name}.development.js`)));

await t.test('pages behave as they do without Rightsize, in Chromium', needsChromium, async (t) => {
  const elsewhere = await startOrigin(t, {});
  const { origin, get } = await startProxy(
    t,
    {
      'a.jpg': wide,
      plain: page(PAGE),
      card: page(html('', CARD)),
      based: page(
        `<!doctype html><head><base href="${elsewhere.url}/"><link rel="icon" href="data:,"></head>`,
      ),
      'react.js': library('react'),
      'react-dom.js': library('react-dom'),
      react: page(
        '<!DOCTYPE html><html><head><meta name="viewport" content="width=device-width"/><title>A</title></head><body><p>Text</p><script src="/react.js"></script><script src="/react-dom.js"></script></body></html>',
      ),
      'worker.js': script(
        `onactivate = () => clients.claim(); onfetch = (event) => event.respondWith(fetch(event.request))`,
      ),
    },
    undefined,
    { viewport: { cookie: 'vp' } },
  );
  await converted(get, '/a.jpg');
  const browser = await startBrowser(t);
  const open = async (path: string, baseURL = origin) => {
    const tab = await browser.newPage({ baseURL, viewport: { width: 640, height: 800 } });
    await tab.goto(path);
    return tab;
  };

  await t.test(
    "the script is the page's own host's, and sets the cookie that the settings name",
    async (t) => {
      t.same(
        [await (await open('/based')).evaluate('document.cookie'), elsewhere.requests],
        ['vp=1%2C640', []],
      );
    },
  );

  for (const host of ['127.0.0.1', 'plain.test'])
    await t.test(`a script that fetches the open page gets the origin's bytes, at ${host}`, async (t) => {
      const tab = await open('/plain', origin.replace('127.0.0.1', host));
      t.equal(await tab.evaluate('fetch(location).then((answer) => answer.text())'), PAGE);
      await tab.goto('/card');
      await tab.goto('/plain');
      t.equal(await tab.locator('script').count(), 1, 'and the next visit has the script again');
    });

  await t.test('React hydrates the whole document', async (t) => {
    const outcome = await (
      await open('/react')
    ).evaluate(`new Promise((resolve) => {
      const [h, before, errors] = [React.createElement, document.querySelector('p'), []];
      function Page() {
        React.useEffect(() => void setTimeout(() => resolve([errors, before.isConnected])), []);
        return h('html', null,
          h('head', null, h('meta', { name: 'viewport', content: 'width=device-width' }), h('title', null, 'A')),
          h('body', null, h('p', null, 'Text'), h('script', { src: '/react.js' }), h('script', { src: '/react-dom.js' })));
      }
      ReactDOM.hydrateRoot(document, h(Page), { onRecoverableError: (error) => errors.push(error.message) });
    })`);
    t.same(outcome, [[], true]);
  });

  await t.test("a service worker's images are converted", async (t) => {
    const tab = await open('/plain');
    await tab.evaluate(`new Promise((resolve) => {
      navigator.serviceWorker.oncontrollerchange = () => resolve();
      navigator.serviceWorker.register('/worker.js');
    })`);
    await converted(get, '/a.jpg', { accept: 'image/avif,image/webp', cookie: 'vp=1,640' });
    await tab.goto('/card');
    t.same([await shown(tab), await tab.locator('script').count()], ['1200 in 200x100', 1]);
  });

  await t.test('sizes are learned behind a login gate', async (t) => {
    const site = await startProxy(t, { 'a.jpg': wide, card: page(html('', CARD)) });
    const gate = await startOrigin(
      t,
      { login: answering('', { 'set-cookie': 'gate=1', location: '/card' }, 302) },
      (request, response) => {
        if (request.headers.cookie?.includes('gate=1')) forward(site.origin, request, response);
        else response.writeHead(401).end();
      },
    );
    const isLearned = async () => {
      const tab = await browser.newPage({ baseURL: gate.url });
      const reported = tab.waitForResponse('**/_/layout', { timeout: 5000 }).catch(() => undefined);
      await tab.goto('/login');
      if ((await shown(tab)) === '184 in 200x100') return true;
      await reported;
      return false;
    };
    t.ok(await until(isLearned, 'the size to be learned', 90));
  });
});
