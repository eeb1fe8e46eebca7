// What an operator has put around a shipped file still applies, while Rightsize is up and while it is down.
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';

import t, { type Test } from 'tap';

import { launch } from '../support/command.js';
import { findProgram, needs } from '../support/optional.js';
import { startOrigin } from '../support/origin.js';
import { type Behind, PROXIES, type Proxy, startCluster, startCompose } from '../support/proxies.js';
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

async function startAll(t: Test, start: Start, own: Behind['own'], fallback = true) {
  const [rightsize, site] = [await startNamed(t, 'rightsize'), await startNamed(t, 'site')];
  const proxy = await start(t, { rightsize: rightsize.port, site: site.port, own, fallback });
  return { rightsize, site, proxy, hasFallback: fallback && start !== NGINX['cluster/nginx.conf'] };
}

/** Runs `check` while Rightsize answers, and again once the site answers in its place. */
async function upAndDown(
  { rightsize, site, proxy, hasFallback }: Awaited<ReturnType<typeof startAll>>,
  member: Headers,
  check: (last: IncomingMessage | undefined, isUp: boolean) => Promise<void>,
) {
  for (const [name, server] of Object.entries(hasFallback ? { rightsize, site } : { rightsize })) {
    await until(async () => String((await proxy.get(PATH, member)).body) === name, `${name} to answer`, 15);
    await check(
      server.requests.findLast(({ url }) => url?.startsWith('/img/')),
      server === rightsize,
    );
    rightsize.stop();
  }
}

const NGINX: Record<string, Start> = {
  'site/nginx.conf': (t, behind) => PROXIES.nginx(t, { ...behind, under: 'site' }),
  'nginx.conf': PROXIES.nginx,
  'compose/nginx.conf': (t, behind) => startCompose(t, behind, folderOf({ 'images/a.jpg': 'site' })),
  'cluster/nginx.conf': (t, behind) =>
    startCluster(t, Array<string>(3).fill(String(behind.rightsize)), behind),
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
      const around = (guards: string, inside = '', after = '') => ({
        [place]: guards,
        inside: `${place === 'inside' ? guards : ''} ${locations} ${inside}`,
        after,
      });
      const guarded = (t: Test, ...lines: Parameters<typeof around>) => startAll(t, start, around(...lines));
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
        const guards =
          'add_header X-Frame-Options DENY always; proxy_intercept_errors on; error_page 500 /sorry;';
        // The fallback on /img/* has headers of its own, and its file says to repeat the operator's there.
        const all = await startAll(t, start, around(guards), isSite);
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

void t.test('nginx.conf guards part of /img/ as the manual shows', needs('nginx'), async (t) => {
  const first = 'try_files "" @rightsize_cached;';
  const swaps = { [first]: `${first} location ~ ^/img/members/ { deny all; }` };
  const { proxy } = await startAll(t, (t, behind) => PROXIES.nginx(t, { ...behind, swaps }), {});
  t.equal((await proxy.get('/img/members/a.jpg')).status, 403);
  t.equal(String((await proxy.get(PATH)).body), 'rightsize');
});

const isRefused = async (proxy: Proxy, path: string, headers?: Headers) => {
  const { status = 0, body } = await proxy.get(path, headers);
  return status >= 400 && !/rightsize|^site$/.test(String(body));
};

for (const under of ['site', '']) {
  const caddy: Start = (t, behind) => PROXIES.caddy(t, { ...behind, under });
  const varnish: Start = (t, behind) => PROXIES.varnishd(t, { ...behind, under });

  void t.test(`${join(under, 'Caddyfile')} keeps the guards of its site block`, needs('caddy'), async (t) => {
    const signOn = await startSignOn(t);
    const hash = await launch([findProgram('caddy') ?? '', 'hash-password', '--plaintext', 'secret']).ended;
    const guards = {
      password: `basicauth /img/password/* {\nann ${hash.stdout.trim()}\n}`,
      route: `route /img/route/* {\nforward_auth ${signOn.url} {\nuri /\n}\n}`,
      handle: `@handled path_regexp ^/img/handle/\nhandle @handled {\nforward_auth ${signOn.url} {\nuri /\n}\n}`,
      signOn: `forward_auth /img/signOn/* ${signOn.url} {\nuri /\n}`,
      respond: 'respond /img/respond/* 403',
      error: 'error /img/error/* 503',
    };
    const headers = 'header {\nX-Frame-Options DENY\n-Server\n}';
    const all = await startAll(t, caddy, { inside: [...Object.values(guards), headers].join('\n') });
    const member = { cookie: 'session=ann' };
    await upAndDown(all, {}, async (_, isUp) => {
      for (const name of Object.keys(guards)) t.ok(await isRefused(all.proxy, `/img/${name}/a.jpg`), name);
      for (const name of ['route', 'handle', 'signOn'])
        t.equal(
          String((await all.proxy.get(`/img/${name}/a.jpg`, member)).body),
          isUp ? 'rightsize' : 'site',
        );
      t.equal((await all.proxy.get(PATH)).headers['x-frame-options'], 'DENY');
    });
    signOn.stop();
    t.ok(await isRefused(all.proxy, '/img/signOn/a.jpg', member), 'nobody gets in while the sign-on is down');
  });

  for (const place of ['before', 'after']) {
    void t.test(
      `${join(under, 'varnish.vcl')} keeps a vcl_recv ${place} it`,
      needs('varnishd'),
      async (t) => {
        const all = await startAll(t, varnish, {
          [place]: `sub vcl_recv {
          if (req.url ~ "closed") { return (synth(503)); }
          if (req.http.Authorization != "${PASSWORD.authorization}") { return (synth(401)); }
          unset req.http.Authorization;
        }`,
        });
        await upAndDown(all, PASSWORD, async () => {
          t.equal((await all.proxy.get(PATH)).status, 401);
          t.equal((await all.proxy.get(PATH, { connection: 'upgrade', upgrade: 'websocket' })).status, 401);
          t.equal((await all.proxy.get('/img/closed.jpg', PASSWORD)).status, 503);
        });
      },
    );
  }
}
