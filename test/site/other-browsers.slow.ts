// The page cases in WebKit and Firefox. Nothing here knows how a report or an attribute of ours is spelled.
import type { Page } from 'playwright-core';
import t, { type Test } from 'tap';

import type { Engine, Tab } from '../support/engines/engine.js';
import { needsFirefox, startFirefox } from '../support/engines/firefox.js';
import { needsWebKit, startWebKit } from '../support/engines/webkit.js';
import { CASES, type PageCase } from './page-cases.js';
import { pathsOf, scaledIn, startPage, type Visit } from './visits.js';

/** The cases that run, and how many of its images each must get scaled. */
const SCALED: Record<string, number> = {
  Lightbox2: 1,
  'medium-zoom': 1,
  'Viewer.js': 1,
  'Cropper.js': 0,
  'a cropper of its own': 1,
  'an image map': 0,
  'canvas sprites beside a thumbnail': 0,
  Masonry: 6,
  Swiper: 3,
  'a lazy loader': 3,
  'a gallery that sets src': 3,
  'a React app': 2,
  'ways to wait for an image': 3,
  'a box that follows the natural width': 1,
  'scripts that wait for images far down the page': 2,
  "a page's own lazy images": 2,
  'an editor that a click opens': 1,
  'a crop of a visible image': 1,
  'a script that reveals lazy images': 1,
  'a listener in the head': 1,
};

/** By check, why it is skipped. */
type Faults = Record<string, string>;

const CROPPED_TWICE = {
  'no image is downloaded twice': 'a size is fetched, and then the source for the cropper',
};

/** What Rightsize is known to get wrong. Mending one takes it off this list. */
const KNOWN_FAULTS: Record<string, Faults> = {
  'WebKit: Cropper.js': CROPPED_TWICE,
  'Firefox: Cropper.js': {
    ...CROPPED_TWICE,
    'load events': "the page hears one more, with the scaled file's width",
  },
};

/** Their result is a rounded box, which is compared with the other boxes. */
const RESULT_IS_A_BOX = ['medium-zoom'];

/** A scaled image's height is rounded, and a zoom multiplies the error. */
const TOLERANCE_PX = 1.5;

interface Shown {
  readonly path: string;
  readonly natural: number[];
  readonly box: number[];
}

const IMAGES = `[...document.images]
  .filter((image) => image.naturalWidth > 1 && image.checkVisibility({ visibilityProperty: true }))
  .map((image) => {
    const { left, top, width, height } = image.getBoundingClientRect();
    return { path: new URL(image.src).pathname, natural: [image.naturalWidth, image.naturalHeight], box: [left, top, width, height] };
  })`;

/** As much of Playwright's page as the cases use. */
function asPage(tab: Tab) {
  const click = (selector: string) =>
    tab.evaluate(`document.querySelector(${JSON.stringify(selector)}).click()`);
  const evaluate = (expression: string) => tab.evaluate(`void (${expression})`);
  return { click, evaluate } as unknown as Page;
}

async function outcomeOf(visit: Visit, { act, result = 'null' }: PageCase) {
  const { tab } = visit;
  const atRest = await tab.evaluate<Shown[]>(IMAGES);
  if (act) await act(asPage(tab)).then(visit.settle);
  const outcome = {
    ...visit,
    atRest,
    result: await tab.evaluate(result),
    inTheEnd: await tab.evaluate<Shown[]>(IMAGES),
    errors: await tab.evaluate('pageErrors'),
  };
  await visit.leave();
  return outcome;
}

/** Each image once, since a library may add a copy of one that has a `srcset`. A box that is near enough becomes the wanted one. */
function alike(found: readonly Shown[], wanted: readonly Shown[]) {
  const texts = found.map(({ path, natural, box }) => {
    const isNear = (one: Shown) =>
      one.path === path && one.box.every((side, at) => Math.abs(side - (box[at] ?? NaN)) <= TOLERANCE_PX);
    return `${path}, ${natural.join('x')}, at ${(wanted.find(isNear)?.box ?? box).map(Math.round).join(' ')}`;
  });
  return [...new Set(texts)].sort();
}

const bytesOf = ({ downloads }: Visit) => downloads.reduce((total, { bytes }) => total + bytes, 0);

async function compare(t: Test, engine: Engine, page: PageCase, scaled: number, faults: Faults = {}) {
  const same = (check: string, found: unknown, wanted: unknown) => {
    if (faults[check]) t.pass(check, { skip: faults[check] });
    else t.same(found, wanted, check);
  };
  const sameImages = (check: string, found: Shown[], wanted: Shown[]) => {
    same(check, alike(found, wanted), alike(wanted, wanted));
  };
  const site = await startPage(t, engine, page);
  const [plain, first] = await Promise.all([
    site.plain().then((visit) => outcomeOf(visit, page)),
    // The first visitor only looks, since what a visitor does may teach the page too.
    site.through().then((visit) => outcomeOf(visit, { body: page.body })),
  ]);
  sameImages("the first visitor's images", first.atRest, plain.atRest);
  same("the first visitor's load events", first.loads, plain.loads);
  // A download that a script makes anyway shows only once the page has been rewritten.
  if (!page.isResized) await (await site.through()).leave();

  const later = await outcomeOf(await site.learned(scaled), page);
  sameImages('images', later.atRest, plain.atRest);
  if (page.act) sameImages('images after the action', later.inTheEnd, plain.inTheEnd);
  same('load events', later.loads, plain.loads);
  if (page.result) same('the result', later.result, plain.result);
  same('errors', later.errors, []);
  same('no image is downloaded twice', pathsOf(later.downloads), pathsOf(plain.downloads));
  if (scaled === 0) return;
  t.ok(scaledIn(later).length >= scaled, 'images are scaled', { downloads: later.downloads });
  t.ok(bytesOf(later) < bytesOf(plain), 'fewer bytes', { later: bytesOf(later), plain: bytesOf(plain) });
}

t.jobs = 2;
for (const [browser, options, start] of [
  ['WebKit', needsWebKit, startWebKit],
  ['Firefox', needsFirefox, startFirefox],
] as const)
  void t.test(`pages behave as they do without Rightsize, in ${browser}`, options, async (t) => {
    const engine = await start(t);
    t.jobs = 2;
    for (const [name, scaled] of Object.entries(SCALED)) {
      const page = CASES[name];
      if (!page) throw new Error(`There is no case "${name}"`);
      const result = RESULT_IS_A_BOX.includes(name) ? undefined : page.result;
      const faults = KNOWN_FAULTS[`${browser}: ${name}`];
      void t.test(name, (t) => compare(t, engine, { ...page, result }, scaled, faults));
    }
  });
