import type { Test } from 'tap';

import { merge, type Tree } from '#src/config/layers.js';

import { TOKEN } from '../support/admin.js';
import { jpeg } from '../support/images.js';
import { folderOf, send, start, WEBP } from '../support/server.js';

export const image = await jpeg(1600, 800);

export interface View {
  readonly viewport?: number;
  readonly density?: number;
  readonly page?: string;
  readonly url?: string;
  readonly headers?: Record<string, string>;
  readonly details?: object;
}

/** Talks to a server as a page on shop.test would. */
export function visitorOf(origin: string) {
  const refererOf = (page: string): Record<string, string> =>
    page ? { referer: new URL(page, 'https://shop.test').href } : {};
  const get = ({ viewport = 1000, density = 1, page = '/', url = '/img/a.jpg', headers }: View = {}) =>
    send(origin, url, {
      ...WEBP,
      'sec-fetch-dest': 'image',
      cookie: viewport ? `screen=${density},${viewport}` : '',
      ...refererOf(page),
      ...headers,
    });
  return {
    get,
    report: (
      width: number,
      { viewport = 1000, density = 1, page = '/', url = '/img/a.jpg', headers, details }: View = {},
    ) =>
      send(
        origin,
        '/img/_/layout',
        { ...refererOf(page), ...headers },
        'POST',
        JSON.stringify({ viewport, density, images: [details ? [url, width, details] : [url, width]] }),
      ),
    /** Such as "200 from layout". */
    sized: async (view?: View) => {
      const answer = await get(view);
      return `${await answer.width()} from ${/from=(\w+)/.exec(answer.headers['rightsize-variant'] ?? '')?.[1] ?? ''}`;
    },
  };
}

export async function startLearner(t: Test, overrides: Tree = {}) {
  const usual = {
    sources: folderOf({ 'a.jpg': image, 'shop/b.jpg': image }),
    layout: { learn: true },
    adminToken: TOKEN,
    cache: { dir: folderOf() },
  };
  const settings = merge(usual, overrides);
  const server = await start(t, settings);
  return { server, settings, ...visitorOf(server.origin) };
}
