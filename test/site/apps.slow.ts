// Pages that nobody has opened, in apps as they are built today, in all three engines. Only pixels and requests are looked at.
import t, { type Test } from 'tap';

import { needsChromium } from '../support/browser.js';
import { startChromium } from '../support/engines/chromium.js';
import type { Engine } from '../support/engines/engine.js';
import { needsFirefox, startFirefox } from '../support/engines/firefox.js';
import { needsWebKit, startWebKit } from '../support/engines/webkit.js';
import { startOrigin } from '../support/origin.js';
import { until } from '../support/server.js';
import { type App, APPS, ASSETS } from './apps.js';
import { FILES } from './page-cases.js';
import { answering, JPEG, startProxy, tagged } from './support.js';
import { startCounting } from './visits.js';

const SHOWN = `Promise.all([...document.images].map(async (image) => {
  const { width, height } = image.getBoundingClientRect();
  const copy = Object.assign(new Image(), { src: image.currentSrc });
  await copy.decode();
  const needed = Math.max(width, (height * copy.naturalWidth) / copy.naturalHeight);
  const share = copy.naturalWidth / needed;
  return [image.currentSrc, Math.round(width), Math.round(height / 2), image.getAttribute('loading'), share < 0.89 ? 'blurred' : 'sharp'];
}))`;

/** Such as `/3/a.jpg`, for any size of that image on any host. */
const nameOf = (url: string) => /\/\d+\/\w\.jpg/.exec(decodeURIComponent(url))?.[0] ?? url;

async function check(t: Test, engine: Engine, app: App, isWebKit: boolean) {
  const sendImage: Parameters<typeof startOrigin>[2] = (request, response) => {
    const file = FILES[nameOf(request.url ?? '').slice(-5)] ?? '';
    tagged(file, '"1"', { ...JPEG, 'cache-control': 'max-age=600' })(request, response);
  };
  const other = await startOrigin(t, {}, sendImage);
  const { app: site, origin } = await startProxy(
    t,
    {},
    (request, response) => {
      const [, name = '', image] = /^\/([^/?]*)(\/)?/.exec(request.url ?? '') ?? [];
      const type = name.endsWith('.css') ? 'text/css' : 'text/javascript';
      if (image) sendImage(request, response);
      else if (ASSETS[name]) answering(ASSETS[name], { 'content-type': type })(request, response);
      else app.page(name, app.isOnOtherHost ? other.url : '', request, response);
    },
    { remote: { allow: [`127.0.0.1:${other.port}`] } },
  );

  const visit = async (upstream: string, first: string, next?: string) => {
    const { url, seen } = await startCounting(t, upstream, () => Promise.resolve(undefined));
    const tab = await engine.newTab();
    const settle = (id: string) =>
      until(
        async () => {
          const { requests } = seen;
          const isShown = `[...document.images].every(({ currentSrc }) => decodeURIComponent(currentSrc).includes('/${id}/'))`;
          return (
            (await tab.evaluate(`${isShown} && isStill()`)) && seen.open === 0 && seen.requests === requests
          );
        },
        'the page to settle',
        90,
      );
    await tab.goto(`${url}/${first}`);
    await settle(first);
    if (next !== undefined) {
      await tab.evaluate(`void ${app.go?.(next) ?? ''}`);
      await settle(next);
    }
    const isOfPage = (asked: string) =>
      nameOf(asked).startsWith(`/${next ?? first}/`) && !asked.endsWith('_w=0');
    const direct = other.requests
      .filter(({ headers }) => headers.referer)
      .map((request) => request.url ?? '');
    const asked = [...seen.urls, ...direct].filter(isOfPage);
    other.requests.length = 0;
    const shown = (await tab.evaluate<[string, ...unknown[]][]>(SHOWN)).map(([one, ...rest]) => [
      nameOf(one),
      ...rest,
    ]);
    const errors = await tab.evaluate<string[]>('pageErrors');
    await tab.close();
    await until(() => seen.open === 0, 'the last answers');
    other.requests.length = 0;
    return { asked, shown, errors };
  };

  const compare = async (how: string, isSized: boolean, first: string, next?: string) => {
    const found = await visit(origin, first, next);
    const wanted = await visit(site.url, first, next);
    t.same(found.shown, wanted.shown, `${how}: the images and their boxes`);
    // React's development build remarks on attributes that it did not write. It keeps them, and hydrates all the same.
    const errors = found.errors.filter((text) => !text.startsWith('A tree hydrated but some attributes'));
    t.same(errors, wanted.errors, `${how}: errors`);
    t.same(
      found.asked.map(nameOf).sort(),
      wanted.shown.map(([name]) => name),
      `${how}: one request for each`,
      found,
    );
    const isSmall = (url: string) => Number(/_w=(\d+)/.exec(url)?.[1]) < 520;
    if (isSized)
      t.same(
        found.asked.filter((url) => !isSmall(url)),
        [],
        `${how}: all are sized`,
      );
  };

  await visit(origin, '1');
  await compare('opened', true, '2');
  if (app.go) await compare('reached', !(isWebKit && app.isWholeInWebKit), '1', '3');
}

t.jobs = 1;
for (const [browser, options, start] of [
  ['Chromium', needsChromium, startChromium],
  ['Firefox', needsFirefox, startFirefox],
  ['WebKit', needsWebKit, startWebKit],
] as const)
  void t.test(`in ${browser}`, options, async (t) => {
    const engine = await start(t);
    t.jobs = 3;
    for (const [name, app] of Object.entries(APPS))
      void t.test(name, (t) => check(t, engine, app, browser === 'WebKit'));
  });
