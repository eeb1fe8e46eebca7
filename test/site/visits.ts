// Visits to one page, plain and through --site, seen only from outside: what the page sees, and what crosses the wire.
import { once } from 'node:events';
import { type IncomingMessage, request as sendRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';

import sharp from 'sharp';
import type { Test } from 'tap';

import { html } from '../support/browser.js';
import type { Engine } from '../support/engines/engine.js';
import { startOrigin } from '../support/origin.js';
import { until } from '../support/server.js';
import { FILES, type PageCase } from './page-cases.js';
import { startProxy, tagged } from './support.js';

const TYPES: Record<string, string> = {
  js: 'text/javascript',
  css: 'text/css',
  jpg: 'image/jpeg',
  png: 'image/png',
};

/** On a busy machine a visitor may be sent a source because its draft was late, and so teach nothing. */
const MOST_VISITS = 6;

/** A download's events reach a script some frames after the download has ended. */
const STILL_FRAMES = 12;

/** It comes before any other script. `isStill()` says whether some frames pass with no work begun, ended or left. */
export const TRACK_WORK = `<script>{
  const pending = new Set();
  let ended = 0;
  const end = (work) => (ended += pending.delete(work));
  const track = (start) =>
    function (...given) {
      const work = start.apply(this, given);
      pending.add(work);
      return work.finally(() => end(work));
    };
  const { setTimeout, clearTimeout } = window;
  window.setTimeout = (run, ms, ...given) => {
    const id = setTimeout(() => (end(id), run(...given)), ms);
    // WebKit's driver sets a long timer in the page, for its own time limit.
    if (!(ms > 10000)) pending.add(id);
    return id;
  };
  window.clearTimeout = (id) => (end(id), clearTimeout(id));
  window.fetch = track(fetch);
  HTMLImageElement.prototype.decode = track(HTMLImageElement.prototype.decode);
  const isLoading = ({ complete, loading }) => !complete && loading !== 'lazy';
  window.isStill = async () => {
    const before = ended;
    for (let frame = 0; frame < ${STILL_FRAMES}; frame++) await new Promise(requestAnimationFrame);
    return ended === before && pending.size === 0 && ![...document.images].some(isLoading) && document.getAnimations().length === 0;
  };
  window.pageErrors = [];
  addEventListener('error', ({ message }) => pageErrors.push(message));
  Math.random = () => 0.5;
}</script>`;

const HEAR_LOADS = `<script>heardLoads = [];
  document.addEventListener('load', ({ target }) => {
    if (target instanceof HTMLImageElement) heardLoads.push(new URL(target.src).pathname + ' ' + target.naturalWidth);
  }, true)</script>`;

export interface Download {
  /** With no query, so that every size of an image has the same one. */
  readonly path: string;
  readonly bytes: number;
  /** Whether it has fewer pixels than the site's file. */
  readonly isScaled: boolean;
}

function filesOf({ head = '', body }: PageCase) {
  const files = Object.entries(FILES).map(([name, file]) => {
    const headers = { 'content-type': TYPES[name.split('.')[1] ?? ''], 'cache-control': 'max-age=600' };
    return [name, tagged(file, '"1"', headers)] as const;
  });
  const page = html(TRACK_WORK + head, HEAR_LOADS + body);
  return { ...Object.fromEntries(files), page: tagged(page, '"1"', { 'content-type': 'text/html' }) };
}

/** `_w=0` is no download of the image: it is the script's question for the source's size, whose answer has no pixels. */
async function downloadOf(url: string, body: Buffer): Promise<Download | undefined> {
  if (url.endsWith('_w=0')) return undefined;
  const [path = ''] = url.split('?');
  const [sent, source] = await Promise.all([sharp(body).metadata(), sharp(FILES[path.slice(1)]).metadata()]);
  return { path, bytes: body.length, isScaled: sent.width < source.width };
}

/** A proxy that notes every image that is asked for, even if the browser then hangs up. */
export async function startCounting(
  t: Test,
  upstream: string,
  describe: (url: string, body: Buffer) => Promise<Download | undefined> = downloadOf,
) {
  const seen = { open: 0, requests: 0, urls: [] as string[], downloads: [] as Download[] };
  const { url } = await startOrigin(t, {}, async (request, response) => {
    const { url: path = '', method, headers } = request;
    seen.open++;
    seen.requests++;
    seen.urls.push(path);
    try {
      const onward = sendRequest(upstream, { path, method, headers }).end(await buffer(request));
      const [answer] = (await once(onward, 'response')) as [IncomingMessage];
      const body = await buffer(answer);
      const isImage = answer.statusCode === 200 && answer.headers['content-type']?.startsWith('image/');
      const download = isImage && (await describe(path, body));
      if (download) seen.downloads.push(download);
      response.writeHead(answer.statusCode ?? 502, answer.headers).end(body);
    } catch {
      response.destroy();
    } finally {
      seen.open--;
    }
  });
  return { url, seen };
}

/** Makes new visitors, one at a time. Each has sent what it has to report by the time it is given. */
async function visitorsOf(t: Test, engine: Engine, upstream: string) {
  const { url, seen } = await startCounting(t, upstream);
  return async () => {
    const tab = await engine.newTab();
    const isSettled = async () => {
      const { requests } = seen;
      return (await tab.evaluate('isStill()')) && seen.open === 0 && seen.requests === requests;
    };
    const settle = () => until(isSettled, 'the page to settle', 60);
    await tab.goto(`${url}/page`);
    await settle();
    return {
      tab,
      settle,
      /** Those until the page first settled. */
      downloads: seen.downloads.splice(0),
      loads: await tab.evaluate<string[]>('heardLoads.toSorted()'),
      async leave() {
        await tab.close();
        await until(() => seen.open === 0, 'the last answers');
        seen.downloads.length = 0;
      },
    };
  };
}

export type Visit = Awaited<ReturnType<Awaited<ReturnType<typeof visitorsOf>>>>;

export async function startPage(t: Test, engine: Engine, page: PageCase) {
  const { app, origin } = await startProxy(t, filesOf(page));
  const [plain, through] = [await visitorsOf(t, engine, app.url), await visitorsOf(t, engine, origin)];
  /** The first visitor who is sent this many scaled images, or else the last who tried. */
  const learned = async (scaled: number) => {
    for (let visits = 1; ; visits++) {
      const visit = await through();
      if (visits === MOST_VISITS || scaledIn(visit).length >= scaled) return visit;
      await visit.leave();
    }
  };
  return { plain, through, learned };
}

export function scaledIn({ downloads }: Visit) {
  return pathsOf(downloads.filter(({ isScaled }) => isScaled));
}

export function pathsOf(downloads: readonly Download[]) {
  return downloads.map(({ path }) => path).sort();
}
