// What an operator has put around a shipped file still applies, while Rightsize is up and while it is down.
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';

import t, { type Test } from 'tap';

import { needs } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import { type Behind, PROXIES, type Proxy } from '../support/proxies.js';
import { folderOf, send, until } from '../support/server.js';

type Headers = Record<string, string>;
type Start = (t: Test, behind: Behind) => Promise<Proxy>;

const PATH = '/img/a.jpg?w=50';
const PASSWORD = { authorization: `Basic ${btoa('ann:secret')}` };
const passwords = join(folderOf({ users: 'ann:{PLAIN}secret\n' }), 'users');

/** A server that answers with its own name, and fails at any path with "broken" in it. */
const startNamed = (t: Test, name: string) =>
  startOrigin(t, {}, ({ url = '' }, response) =>
    response
      .writeHead(url.includes('broken') ? 500 : 200, { 'cache-control': 'public, max-age=60' })
      .end(name),
  );

const startSignOn = (t: Test) =>
  startOrigin(t, {}, ({ headers }, response) =>
    response.writeHead(headers.cookie === 'session=ann' ? 200 : 401, { 'x-user': 'ann' }).end(),
  );

async function startAll(t: Test, start: Start, own: Behind['own']) {
  const [rightsize, site] = [await startNamed(t, 'rightsize'), await startNamed(t, 'site')];
  const proxy = await start(t, { rightsize: rightsize.port, site: site.port, own });
  return { rightsize, site, proxy };
}

/** Runs `check` while Rightsize answers, and again once the site answers in its place. */
async function upAndDown(
  { rightsize, site, proxy }: Awaited<ReturnType<typeof startAll>>,
  member: Headers,
  check: (last: IncomingMessage | undefined) => Promise<void>,
) {
  for (const [name, server] of Object.entries({ rightsize, site })) {
    await until(async () => String((await proxy.get(PATH, member)).body) === name, `${name} to answer`, 15);
    await check(server.requests.findLast(({ url }) => url?.startsWith('/img/')));
    rightsize.stop();
  }
}

const NGINX: Record<string, Start> = {
  'site/nginx.conf': (t, behind) => PROXIES.nginx(t, { ...behind, under: 'site' }),
};

t.jobs = 3;

for (const [file, start] of Object.entries(NGINX)) {
  const isSite = file.startsWith('site/');
  const script = isSite ? '/_rightsize/_/client.js' : '/img/_/client.js';

  for (const [block, place] of Object.entries({ server: 'inside', http: 'before' })) {
    void t.test(`${file} keeps the guards of the ${block} block`, needs('nginx'), async (t) => {
      const signOn = await startSignOn(t);
      const locations = `location = /check { internal; proxy_pass ${signOn.url}; proxy_pass_request_body off; }
        location = /login { return 302 /sign-in; }
        location = /sorry { return 200 sorry; }`;
      const guarded = (t: Test, guards: string, inside = '', after = '') =>
        startAll(t, start, {
          [place]: guards,
          inside: `${place === 'inside' ? guards : ''} ${locations} ${inside}`,
          after,
        });
      const statuses = (proxy: Proxy, headers: Headers = {}) =>
        Promise.all([PATH, script].map(async (path) => (await proxy.get(path, headers)).status));

      await t.test('a sign-on, its error page and the name that it passes on', async (t) => {
        const all = await guarded(
          t,
          'auth_request /check; auth_request_set $user $upstream_http_x_user; error_page 401 = /login;',
          'proxy_set_header X-User $user;',
        );
        const member = { cookie: 'session=ann', 'x-user': 'root' };
        await upAndDown(all, member, async (last) => {
          t.equal((await all.proxy.get(PATH)).headers.location?.endsWith('/sign-in'), true);
          t.not((await all.proxy.get(script)).status, 200);
          if (isSite) t.equal(last?.headers['x-user'], 'ann');
        });
        signOn.stop();
        t.same(await statuses(all.proxy, member), [500, 500], 'nobody gets in while the sign-on is down');
      });

      await t.test('a password', async (t) => {
        const all = await guarded(t, `auth_basic members; auth_basic_user_file ${passwords};`);
        await upAndDown(all, PASSWORD, async () => {
          t.same(await statuses(all.proxy), [401, 401]);
        });
      });

      await t.test('an address or a password', async (t) => {
        const all = await guarded(
          t,
          `satisfy any; allow 192.0.2.1; deny all; auth_basic members; auth_basic_user_file ${passwords};
          set_real_ip_from 127.0.0.1; real_ip_header X-From;`,
        );
        await upAndDown(all, PASSWORD, async () => {
          t.same(await statuses(all.proxy), [401, 401]);
          t.same(await statuses(all.proxy, { 'x-from': '192.0.2.1' }), [200, 200]);
        });
      });

      await t.test('a rate limit, which counts a request once', async (t) => {
        const zone = 'limit_req_zone $http_x_visitor zone=visitors:64k rate=1r/m;';
        const all = await guarded(t, 'limit_req zone=visitors; limit_req_status 429;', '', zone);
        let visitors = 0;
        await upAndDown(all, {}, async () => {
          const visitor = { 'x-visitor': String(++visitors) };
          t.equal((await all.proxy.get(PATH, visitor)).status, 200);
          t.same(await statuses(all.proxy, visitor), [429, 429]);
        });
      });

      await t.test('headers, and a page that hides failures', async (t) => {
        const all = await guarded(
          t,
          'add_header X-Frame-Options DENY always; proxy_intercept_errors on; error_page 500 /sorry;',
        );
        await upAndDown(all, {}, async () => {
          t.equal((await all.proxy.get(PATH)).headers['x-frame-options'], 'DENY');
          t.equal(String((await all.proxy.get('/img/broken.jpg')).body), 'sorry');
        });
      });

      await t.test('a limit on uploads', async (t) => {
        const starting = guarded(t, 'client_max_body_size 10;');
        if (isSite) return t.rejects(starting, /"client_max_body_size" directive is duplicate/);
        t.equal((await send((await starting).proxy.origin, PATH, {}, 'POST', 'x'.repeat(11))).status, 413);
      });
    });
  }
}
