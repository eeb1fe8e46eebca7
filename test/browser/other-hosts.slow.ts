// Browsers trust localhost with much that they keep from other plain-HTTP hosts, and HTTPS adds rules of its own.
import { once } from 'node:events';
import { createServer as createPlainServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';

import t, { type Test } from 'tap';

import { TOKEN } from '../support/admin.js';
import { html, needsChromium, startBrowser } from '../support/browser.js';
import { makeCertificate, needsOpenssl } from '../support/certificate.js';
import { DASHBOARD, snapshotOf } from '../support/dashboard.js';
import { jpeg } from '../support/images.js';
import { forward } from '../support/origin.js';
import { folderOf, start, until } from '../support/server.js';
import { desktop, SCRIPT, shows, signIn } from './support.js';

const photo = await jpeg(1600, 800);

/** A reverse proxy at shop.test, which has a page of its own unless it is in front of a whole site. */
async function startFront(t: Test, scheme: string, upstream: string, page?: string) {
  const listener: RequestListener = (request, response) => {
    request.headers['x-forwarded-proto'] = scheme;
    // A common hardening header, which the playground must not depend on.
    if (request.url?.endsWith('/playground')) response.setHeader('referrer-policy', 'no-referrer');
    if (page && request.url === '/') response.setHeader('content-type', 'text/html').end(page);
    else forward(upstream, request, response);
  };
  const server =
    scheme === 'https'
      ? createTlsServer(makeCertificate('shop.test'), listener)
      : createPlainServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  return `${scheme}://shop.test:${(server.address() as AddressInfo).port}`;
}

for (const scheme of ['https', 'http'])
  for (const site of [false, true])
    await t.test(
      `at ${scheme}://shop.test, ${site ? 'a whole site' : '/img/*'}`,
      { ...needsOpenssl, ...needsChromium },
      async (t) => {
        const image = `<img src="${site ? '' : '/img'}/a.jpg" style="width:300px">`;
        const [root, prefix] = site ? ['/_rightsize', '/_rightsize'] : ['', '/img'];
        const server = await start(t, {
          sources: folderOf({ 'a.jpg': photo, 'index.html': html('', image) }),
          site,
          layout: { learn: true },
          playground: true,
          imagesUnderPrefix: site,
          adminToken: TOKEN,
          trustedProxies: ['loopback'],
        });
        const origin = await startFront(t, scheme, server.origin, site ? undefined : html(SCRIPT, image));
        const browser = await startBrowser(t);
        const open = async (path: string) => {
          const tab = await browser.newPage({ ...desktop, ignoreHTTPSErrors: true });
          tab.on('pageerror', (error) => t.fail(error.message));
          // The playground asks for the token in a prompt.
          tab.on('dialog', (dialog) => void dialog.accept(TOKEN));
          await tab.goto(origin + path);
          return tab;
        };

        const first = await open('/');
        t.equal(await first.evaluate(() => isSecureContext), scheme === 'https');
        await until(async () => (await snapshotOf(server, root)).images[0]?.drawn, 'the report', 60);
        t.match(await shows(await open('/')), /^3\d\d in 300x150$/, 'the next visitor gets the learned size');
        const { sentBytes } = await snapshotOf(server, root);

        const playground = await open(`${prefix}/_/playground`);
        await playground.locator('#why-learned', { hasText: 'draw it 300 px wide' }).waitFor();
        const markup = await playground.locator('#markup').textContent();
        await playground.getByRole('button', { name: 'Copy' }).click();
        await playground.getByText('Copied').waitFor();
        await playground.evaluate(() => {
          document.body.append(document.createElement('textarea'));
        });
        await playground.locator('textarea').press('ControlOrMeta+V');
        t.equal(await playground.locator('textarea').inputValue(), markup);
        t.match(markup, `src="${origin}${prefix}/a.jpg"`);
        t.equal((await snapshotOf(server, root)).sentBytes, sentBytes);

        const dashboard = await signIn(await open(root + DASHBOARD));
        await dashboard.locator('#rows .drawn', { hasText: '300 px' }).waitFor();
        await dashboard.getByRole('button', { name: 'Compare a.jpg' }).click();
        await t.resolves(dashboard.locator('#before-label', { hasText: 'Source · 1600 px' }).waitFor());
      },
    );
