// What the soak's visitors ask for, and what each must get.
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

import sharp from 'sharp';

import { snapUpCoarse } from '../../src/drawn-size.js';

import { fetchAll, get, type Reply } from '../lib/load.js';
import { seeded } from '../lib/random.js';
import type { Photos } from '../lib/report.js';
import { type Library, SOURCE_WIDTH } from '../library/library.js';
import { zipfDraws } from '../library/traffic.js';
import { type Checker, coloursOf, type Question } from './checker.js';
import { pageAt } from './origin.js';

export const PREFIX = '/_rightsize';

const OVERLOAD = 10;
const HANG_UP_SHARE = 0.1;
const POPULAR_WIDTH = 480;
const PAGES = 500;
const SCREENS = [
  [390, 3],
  [412, 2],
  [1440, 2],
  [1920, 1],
] as const;

/** The origin's pages have no script, so each is one that the server added. */
const SCRIPTS = /<script\b.*?<\/script>/gs;

/** Every page draws every image this wide. */
const DRAWN_WIDTH = 160;

/** A new portrait costs the detector over half a second. */
const REQUESTS_PER_PORTRAIT = 10;

const BAD = [
  'missing.jpg',
  '%ff',
  '..%2Fsecret',
  'PHOTO?w=abc',
  'PHOTO?w=99999',
  'PHOTO?crop=0,0,99999,9',
  'PHOTO?size=wide',
];

export interface Stream {
  readonly perSecond: number;
  readonly next: () => Question;
}

const random = seeded(1);
const below = (count: number): number => Math.floor(random() * count);
const pick = <T>(items: readonly T[]): T => items[below(items.length)] as T;
const pathOf = (photo: string): string => `photos/${encodeURIComponent(photo)}`;

/** It first measures how many misses the server can manage, and has it make the answers that must never be refused. */
export async function trafficFor(
  server: string,
  checker: Checker,
  { folder, photos }: Photos,
  library: Library,
): Promise<{ capacity: number; streams: Stream[] }> {
  const sources = new Map<string, { colours: Buffer; width: number }>();
  for (const photo of photos) {
    const { width } = (await sharp(join(folder, photo)).metadata()).autoOrient;
    sources.set(photo, { colours: await coloursOf(join(folder, photo)), width });
  }
  const resized = (
    path: string,
    photo: string,
    width: number,
    more = '',
  ): Pick<Question, 'target' | 'isRight'> => ({
    target: `${PREFIX}/${path}?w=${width}${more}`,
    isRight: (reply) =>
      checker.shows(reply, sources.get(photo)?.colours, Math.min(width, sources.get(photo)?.width ?? 0)),
  });
  const draws = zipfDraws(library.variants.length);
  const inLibrary = (): Library['variants'][number] =>
    library.variants[pick(draws)] ?? { path: '', width: 0, photo: '' };

  let catalogued = 0;
  const miss = (): Question => {
    const photo = pick(photos);
    const quality = random() < 0.5 ? `&q=${50 + below(40)}` : '';
    const hangUpMs = random() < HANG_UP_SHARE ? 1 + below(2000) : undefined;
    return {
      kind: 'New source',
      ...resized(`catalogue/${catalogued++}/${encodeURIComponent(photo)}`, photo, 200 + below(1800), quality),
      hangUpMs,
      statuses: [200, 503],
    };
  };
  const popular = (photo = pick(photos)): Question => ({
    kind: 'Popular image',
    ...resized(`popular/${encodeURIComponent(photo)}`, photo, POPULAR_WIDTH),
    statuses: [200],
    survives: ['failing', 'stalling', 'refusing'],
  });
  const fromLibrary = (): Question => {
    const { path, photo, width } = inLibrary();
    return { kind: 'Library', ...resized(path, photo, width), statuses: [200, 503] };
  };

  let views = 0;
  const page = (): Question => {
    const target = `/pages/${below(PAGES)}?view=${views++}`;
    const isRight = ({ body, headers }: Reply): boolean => {
      const text = (headers['content-encoding'] ? gunzipSync(body) : body).toString();
      return text.includes('<script') && text.replace(SCRIPTS, '') === pageAt(target);
    };
    const headers = {
      accept: 'text/html',
      'sec-fetch-dest': 'document',
      'accept-encoding': pick(['gzip', 'identity']),
    };
    return { kind: 'Page', target, headers, statuses: [200], isRight };
  };
  const referer = (): string => `${server}/pages/${below(PAGES)}`;
  const onPage = (): Question => {
    const [{ path, photo }, [viewport, density]] = [inLibrary(), pick(SCREENS)];
    const need = snapUpCoarse(DRAWN_WIDTH * density);
    const isRight = (reply: Reply): Promise<boolean> =>
      // An image that is not ready is sent whole.
      reply.headers['rightsize-variant']
        ? checker.shows(reply, sources.get(photo)?.colours, need, need * 1.2)
        : checker.shows(reply, sources.get(photo)?.colours, SOURCE_WIDTH, SOURCE_WIDTH);
    const headers = {
      cookie: `rightsize-screen=${density},${viewport}`,
      referer: referer(),
      'sec-fetch-dest': 'image',
    };
    return { kind: "A page's image", target: `/${path}?_w=${need}`, headers, statuses: [200], isRight };
  };
  const report = (): Question => {
    const [viewport, density] = pick(SCREENS);
    const images = Array.from({ length: 10 }, () => [`/${inLibrary().path}`, DRAWN_WIDTH]);
    return {
      kind: 'Report',
      target: `${PREFIX}/_/layout`,
      headers: { referer: referer(), 'x-forwarded-for': `198.51.${below(256)}.${below(256)}` },
      body: JSON.stringify({ viewport, density, images }),
      statuses: [204],
      survives: ['failing', 'stalling', 'refusing'],
    };
  };

  const cropOf = (portrait: number, side: number): string =>
    `${PREFIX}/people/${portrait}.jpg?w=${side}&h=${side}&fit=cover&pos=faces&zoom=1`;
  const faces = await coloursOf((await get(server + cropOf(0, 200))).body);
  let crops = 0;
  const face = (): Question => {
    const side = 196 + below(8);
    const target = cropOf(Math.floor(crops++ / REQUESTS_PER_PORTRAIT), side);
    return {
      kind: 'Faces',
      target,
      statuses: [200, 503],
      isRight: (reply) => checker.shows(reply, faces, side),
    };
  };
  const bad = (): Question => ({
    kind: 'Bad request',
    target: `${PREFIX}/${pick(BAD).replace('PHOTO', pathOf(pick(photos)))}`,
    statuses: [400, 404, 503],
  });

  await fetchAll(photos.map((photo) => server + popular(photo).target));
  const { perSecond: capacity } = await fetchAll(
    Array.from({ length: 80 }, () => server + miss().target),
    4,
  );
  const rates = [
    [capacity * OVERLOAD, miss],
    [200, fromLibrary],
    [20, popular],
    [10, page],
    [30, onPage],
    [10, report],
    [1, face],
    [20, bad],
  ] as const;
  return { capacity, streams: rates.map(([perSecond, next]) => ({ perSecond, next })) };
}
