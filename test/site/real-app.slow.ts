import { once } from 'node:events';
import type { AddressInfo } from 'node:net';

import compression from 'compression';
import express from 'express';
import t from 'tap';
import { WebSocketServer } from 'ws';

import { html, needsChromium, shown, startBrowser } from '../support/browser.js';
import { jpeg } from '../support/images.js';
import { folderOf, start, until } from '../support/server.js';

const [wide, tall] = [await jpeg(2400, 1200), await jpeg(1200, 2400)];
const CARD = '<img src="/photos/a.jpg" style="width:200px">';

await t.test('in front of Express, in Chromium', needsChromium, async (t) => {
  let finishStream = (): void => undefined;
  const isMember = ({ headers }: { headers: { cookie?: string } }) =>
    headers.cookie?.includes('session=ann') === true;
  const app = express()
    .use(compression({ threshold: 0 }), express.static(folderOf({ 'photos/a.jpg': wide })))
    .get('/login', (_, response) =>
      response.send(html('', '<form method="post"><input name="user"><button>Go</button></form>')),
    )
    .post('/login', express.urlencoded(), (request, response) => {
      response
        .cookie('session', (request.body as { user: string }).user, { httpOnly: true })
        .redirect(303, `${request.protocol}://${request.host}/members`);
    })
    .get('/members', (request, response) => {
      if (isMember(request))
        response.send(
          html(
            '',
            '<img src="/members/a.jpg" style="width:200px"><form method="post" action="/upload" enctype="multipart/form-data"><input type="file" name="file"><button>Go</button></form>',
          ),
        );
      else response.redirect('/login');
    })
    .get('/members/a.jpg', (request, response) =>
      isMember(request) ? response.type('jpg').send(wide) : response.sendStatus(403),
    )
    .post('/upload', express.raw({ type: '*/*', limit: '20mb' }), (request, response) =>
      response.send(html('', `<p>${(request.body as Buffer).includes(wide)}`)),
    )
    .get('/picture', (request, response) =>
      response.type('jpg').send(request.query.shape === 'tall' ? tall : wide),
    )
    .get('/queries', (_, response) =>
      response.send(
        html(
          '',
          ['wide', 'tall']
            .map((shape) => `<img id="${shape}" src="/picture?shape=${shape}&w=9" style="width:200px">`)
            .join(''),
        ),
      ),
    )
    .get('/strict', (_, response) =>
      response
        .set(
          'content-security-policy',
          "default-src 'self'; img-src 'self' data:; style-src 'unsafe-inline'; script-src 'nonce-abc' 'strict-dynamic'",
        )
        .send(html('', CARD)),
    )
    .get('/stream', (_, response) => {
      response.type('html').write(html('', '<h1>First</h1>'));
      response.flush();
      finishStream = () => response.end('<h2>Last</h2>');
    });
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => {
    server.close().closeAllConnections();
  });
  new WebSocketServer({ server }).on('connection', (socket, request) =>
    socket.on('message', (message: Buffer) => {
      socket.send(`${message.toString()} ${isMember(request)}`);
    }),
  );
  const { origin, warnings } = await start(t, {
    site: true,
    sources: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
  });
  const browser = await startBrowser(t);
  const visitor = () => browser.newPage({ baseURL: origin, viewport: { width: 1280, height: 800 } });

  await t.test('a login, a members-only image, a WebSocket and an upload', async (t) => {
    const tab = await visitor();
    await tab.goto('/members');
    t.equal(tab.url(), `${origin}/login`);
    await tab.fill('input', 'ann');
    await Promise.all([tab.waitForURL(`${origin}/members`), tab.click('button')]);
    t.match(await shown(tab), / in 200x100$/);
    t.equal(
      await (
        await visitor()
      )
        .goto('/login')
        .then((page) =>
          page
            ?.frame()
            .evaluate(
              'Object.assign(new Image(), { src: "/members/a.jpg" }).decode().then(() => "shown", () => "refused")',
            ),
        ),
      'refused',
    );
    t.equal(
      await tab.evaluate(
        `new Promise((resolve) => { const socket = new WebSocket('ws://' + location.host + '/live'); socket.onopen = () => socket.send('member'); socket.onmessage = ({ data }) => resolve(data) })`,
      ),
      'member true',
    );
    await tab.setInputFiles('input', { name: 'a.jpg', mimeType: 'image/jpeg', buffer: wide });
    await tab.click('button');
    t.equal(await tab.textContent('p'), 'true');
  });

  await t.test('a streamed, compressed page shows its start before its end is sent', async (t) => {
    const tab = await visitor();
    const answer = await tab.goto('/stream', { waitUntil: 'commit' });
    t.same(
      [
        await tab.textContent('h1'),
        await (await tab.waitForFunction('document.cookie')).jsonValue(),
        answer?.headers()['content-encoding'],
      ],
      ['First', 'rightsize-screen=1%2C1280', 'br'],
    );
    finishStream();
    t.equal(await tab.textContent('h2'), 'Last');
  });

  await t.test('sizes are learned under a nonce, and for images that differ only by query', async (t) => {
    const faults: string[] = [];
    const learns = (path: string, selectors: string[], expected: string) =>
      until(
        async () => {
          const tab = await visitor();
          tab.on('console', (message) => faults.push(message.text()));
          const reported = tab.waitForResponse('**/_/layout').catch(() => undefined);
          await tab.goto(path);
          const isLearned =
            (await Promise.all(selectors.map((selector) => shown(tab, selector)))).join() === expected;
          if (!isLearned) await reported;
          await tab.close();
          return isLearned;
        },
        `${path} to be learned`,
        60,
      );
    await learns('/strict', ['img'], '184 in 200x100');
    await learns('/queries', ['#wide', '#tall'], '184 in 200x100,184 in 200x400');
    t.same([faults, warnings()], [[], []]);
  });
});
