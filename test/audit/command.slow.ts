// `rightsize audit` and `warm --visit`, run as a user runs them, on sites that are made to pass and to break.
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';

import t, { type Test } from 'tap';

import { html, needsChromium, startBrowser } from '../support/browser.js';
import { makeCertificate, needsOpenssl } from '../support/certificate.js';
import { CLI, launch } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { startOrigin } from '../support/origin.js';
import { folderOf, send, until } from '../support/server.js';
import { answering, AS_PAGE, JPEG, startProxy } from '../site/support.js';

interface Printed {
  pages: {
    url: string;
    screen: string;
    before: { imageBytes: number; largestPaintMs?: number };
    after: { imageBytes: number; largestPaintMs?: number };
    differences: { kind: string; text: string }[];
  }[];
}

const photo = await jpeg(1600, 800);
const IMAGE = '<img id="photo" src="/a.jpg" style="width:200px;display:block">';
const page = (body: string) => answering(html('', body), { 'content-type': 'text/html' });

function run(args: string[], env: Record<string, string> = {}) {
  const [cwd, temporary] = [folderOf(), folderOf()];
  return {
    cwd,
    temporary,
    ...launch([process.execPath, CLI, ...args], { cwd, env: { TMPDIR: temporary, ...env } }),
  };
}

async function auditOf(t: Test, files: Parameters<typeof startOrigin>[1], ...flags: string[]) {
  const origin = await startOrigin(t, { 'a.jpg': answering(photo, JPEG), ...files });
  const { ended, cwd } = run(['audit', origin.url, ...flags]);
  return { ...(await ended), origin, cwd };
}

t.jobs = 2;

void t.test(
  'it names a box that moved, a missing image, a blurred one and a new error',
  needsChromium,
  async (t) => {
    const small = await jpeg(60, 30);
    const { code, stdout } = await auditOf(
      t,
      {
        '': page(`<style>#photo[srcset]{width:150px!important} #gone[srcset]{display:none}</style>${IMAGE}
        <img id="gone" src="/a.jpg?gone" width="200"><img src="/poor.jpg" width="200">
        <script>if (photo.srcset) throw new Error('No srcset, please')</script>`),
        'poor.jpg': (request, response) =>
          answering(request.headers['x-forwarded-for'] ? small : photo, JPEG)(request, response),
      },
      '--json',
    );
    const { pages } = JSON.parse(stdout) as Printed;
    t.same([code, pages.map(({ screen }) => screen)], [1, ['phone', 'laptop', 'desktop']]);
    for (const { differences, screen } of pages) {
      const texts = differences.map(({ kind, text }) => `${kind}: ${text}`).join('\n');
      t.match(texts, 'moved: The image /a.jpg is 150 × 75 px, and was 200 × 100.', screen);
      t.match(texts, 'missing: The image /a.jpg?gone is missing.');
      t.match(texts, 'blurred: The image /poor.jpg is blurred: it has 60 pixels');
      t.match(texts, 'error: A new error in the console: No srcset, please');
    }
  },
);

void t.test(
  'an HTTPS site with absolute URLs is measured, and only read',
  { ...needsChromium, ...needsOpenssl },
  async (t) => {
    const certificate = makeCertificate('localhost');
    const methods = new Set<string | undefined>();
    let views = 0;
    const server = createServer(certificate, (request: IncomingMessage, response: ServerResponse) => {
      methods.add(request.method);
      response.setHeader('x-content-type-options', ['nosniff', 'nosniff']);
      if (request.url?.endsWith('.jpg')) answering(photo, JPEG)(request, response);
      else if (request.url !== '/') response.writeHead(404).end();
      else
        page(`<img src="https://${request.headers.host ?? ''}/a.jpg" style="width:200px">
        <p style="height:${20 + 30 * (views++ % 2)}px">A carousel</p><p>Below it</p>
        <script>fetch('/cart', { method: 'POST' }); console.error('Always, at ' + Date.now())</script>`)(
          request,
          response,
        );
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => {
      server.close().closeAllConnections();
    });
    const url = `https://localhost:${(server.address() as AddressInfo).port}/`;
    t.match(await run(['audit', url]).ended, { code: 2, stderr: 'NODE_EXTRA_CA_CERTS' });
    const { ended, temporary } = run(['audit', url, '--json'], { NODE_EXTRA_CA_CERTS: certificate.file });
    const { code, stdout, stderr } = await ended;
    const printed = JSON.parse(stdout) as Printed;
    t.same(
      [code, Object.keys(printed), [...methods], readdirSync(temporary)],
      [0, ['pages'], ['GET'], []],
      stdout,
    );
    t.match(stderr, 'They were refused');
    for (const result of printed.pages) {
      const { before, after, screen } = result;
      t.hasStrict(result, { url, differences: [], before: { imageBytes: photo.length } });
      t.ok(
        after.imageBytes > 0 && after.imageBytes < photo.length / 4,
        `${after.imageBytes} bytes on a ${screen}`,
      );
      t.equal(Boolean(before.largestPaintMs && after.largestPaintMs), screen === 'phone');
    }
  },
);

void t.test(
  'bad pages get a sentence each, and the report keeps their text as text',
  needsChromium,
  async (t) => {
    const heavy = Buffer.concat([photo, Buffer.alloc(60_000)]);
    const other = await startOrigin(t, { 'b.jpg': answering(heavy, JPEG) });
    const hostile = '</li><script>alert(1)</script>\u001b[2J';
    const { code, stdout, cwd } = await auditOf(t, {
      '': page(`${IMAGE}<a href="/members">A</a><a href="/logout">B</a><img src="/private.jpg" width="99"><img src="${other.url}/b.jpg" width="99">
      <script>location = '${other.url}/away'; setInterval(() => fetch('/a.txt'), 100); if (photo.srcset) console.error(${JSON.stringify(hostile).replaceAll('<', '\\x3c')})</script>`),
      'private.jpg': answering(heavy, { ...JPEG, 'cache-control': 'private' }),
      'sitemap.xml': answering('<urlset><url><lo', { 'content-type': 'text/xml' }),
      members: answering('', { location: '/login' }, 302),
      login: page('<input type="password">'),
      logout: () => t.fail('It followed a link that acts'),
    });
    t.equal(code, 1);
    for (const words of [
      'The sitemap /sitemap.xml is broken',
      '/members is behind a login',
      '/ never goes quiet',
      'cache.ignoreCacheControl: true',
      `remote: { allow: ['127.0.0.1:${other.port}'] }`,
    ])
      t.match(stdout, words);
    t.notMatch(stdout, '\u001b');
    t.notOk(
      other.requests.some(({ url }) => url === '/away'),
      'it stays on the site',
    );
    const tab = await (await startBrowser(t)).newPage({ viewport: { width: 320, height: 640 } });
    await tab.setContent(readFileSync(join(cwd, 'rightsize-audit.html'), 'utf8'));
    t.match(await tab.innerText('body'), '</li><script>alert(1)</script>');
    t.same(
      await tab.evaluate(
        `[document.scripts.length, [...document.images].filter((one) => one.naturalWidth).length, document.documentElement.scrollWidth]`,
      ),
      [0, 6, 320],
    );
  },
);

void t.test('what stops it gets a sentence, and the exit code 2', async (t) => {
  const { url, stop } = await startOrigin(t, { '': answering('', {}, 401), open: page(IMAGE) });
  const fails = async (args: string[], stderr: string, env?: Record<string, string>) => {
    t.match(await run(['audit', ...args], env).ended, { code: 2, stdout: /^$/, stderr });
  };
  await fails([url], 'is behind a login');
  await fails([`${url}/open`, '--browser', '/no/such/chrome'], 'There is no browser at /no/such/chrome');
  await fails([`${url}/open`, '--pages', 'many'], '--pages: expected');
  await fails([`${url}/open`, '--report', '/no/such/report.html'], '--report: expected');
  await fails([`${url}/open`, '--report', folderOf()], '--report: expected');
  await fails(['./no-such-folder'], 'Expected an http(s):// URL or a folder');
  await fails([], 'missing required argument');
  stop();
  await fails([url], 'nothing is listening there');
});

void t.test('Ctrl-C leaves no process and no folder behind', needsChromium, async (t) => {
  const { child, ended, output, temporary } = run([
    'audit',
    folderOf({ 'index.html': html('', IMAGE), 'a.jpg': photo }),
  ]);
  await until(() => output.stderr.includes('[1/1]'), 'the first page', 120);
  const ofThisRun = async () => (await launch(['pgrep', '-f', temporary]).ended).stdout;
  t.not(await ofThisRun(), '');
  child.kill('SIGINT');
  t.same([(await ended).code, readdirSync(temporary)], [130, []]);
  t.ok(await until(async () => (await ofThisRun()) === '', 'the browser to end'));
});

void t.test('warm --visit teaches a running server, and has its drafts made', needsChromium, async (t) => {
  const { origin, app } = await startProxy(t, { '': page(IMAGE), 'a.jpg': answering(photo, JPEG) });
  t.match(await run(['warm', '--visit', origin]).ended, { code: 0, stdout: 'has learned 1 page' });
  t.match((await send(origin, '/', AS_PAGE)).body.toString(), 'a.jpg?_w=184');
  t.equal((await send(origin, '/a.jpg?_w=184', { accept: 'image/avif,image/webp' })).via, 'memory');
  t.match(await run(['warm', '--visit', app.url]).ended, { code: 1, stderr: 'Is Rightsize running' });
});
