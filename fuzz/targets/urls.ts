// A URL of any dialect gives a plan with real numbers in it, and an answer that is not a 5xx.
import { ok } from 'node:assert';
import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';

import { merge, type Tree } from '#src/config/layers.js';
import { loadSettings } from '#src/config/load.js';
import { createMounts, mountOf } from '#src/dialects/mounts.js';
import { compileRules } from '#src/dialects/rules.js';
import { negotiate } from '#src/plan/negotiation.js';
import { makePlan, planKey } from '#src/plan/plan.js';
import { resolveRequest } from '#src/plan/resolved-request.js';
import { isRemote } from '#src/plan/source-paths.js';
import { Visitor } from '#src/visitor/visitor.js';

import { jpeg } from '../../test/support/images.js';
import { PHOTO_INFO } from '../../test/support/plans.js';
import { BROWSER, folderOf } from '../../test/support/server.js';
import { sendable, serve } from '../server.js';
import { latin1, type Target, unlessRefused } from '../target.js';

/** For the dialects that have no vectors. */
const WRITTEN = [
  '/img/a.jpg?w=40&h=30&dpr=2&fit=cover&pos=attention&focus=0.2,0.8&f=webp&q=70&v=1&preset=card',
  '/img/a.jpg?crop=1,2,30,20&rotate=45&flip=1&flop=1&bg=ff000080&ar=16:9&enlarge=1&trim=10&kernel=nearest&zoom=0.5',
  '/img/a.jpg?size=40x30_crop@320&sizeAt=480:32x@320&style=card&blur=2&sharpen=1&grayscale=1&_w=64',
  '/img/a.jpg?f=json&brightness=1.2&contrast=0.8&saturation=2&exp=4000000000&sig=AAAA',
  '/img/https%3A%2F%2Fimages.invalid%2Fa.jpg?w=40',
  '/.netlify/images?url=/a.jpg&w=40&h=30&fit=cover&position=top&fm=webp&q=60',
  '/cdn-cgi/image/width=40,height=30,fit=pad,gravity=0.5x0.2,dpr=2,format=auto,quality=low,background=%23f00/a.jpg',
  '/cdn-cgi/image/w=auto,trim=1;2;3;4,rotate=90,flip=h,blur=5,sharpen=1,anim=false,metadata=none,zoom=0.5/a.jpg',
  '/cloudinary/image/upload/w_40,h_30,c_fill,g_north,ar_4:3,dpr_2,f_auto,q_auto:good/v1/a.jpg',
  '/cloudinary/image/upload/s--abcdefgh--/c_crop,x_1,y_2,w_0.5,h_20/c_pad,w_50,h_50,b_rgb:ff0000/a_90/e_blur:100/a.png',
];

/** Real answers are slow, so few are asked for, and they are small. */
const SENT_ONE_IN = 40;

const SHAPES = [
  PHOTO_INFO,
  { ...PHOTO_INFO, type: 'gif', width: 1, height: 900, alpha: true, frames: 3 } as const,
];

function urlsIn(name: string): string[] {
  const vectors = JSON.parse(
    readFileSync(new URL(`../../test/vectors/${name}`, import.meta.url), 'utf8'),
  ) as {
    dialect: string;
    url: string;
  }[];
  return vectors.map(({ dialect, url }) =>
    (/^\/(_next|_ipx|imgix|imgproxy|thumbor)\b/.test(url) ? url : `/${dialect}${url}`).replace(
      /(photos\/)?[\w-]+\.(jpg|png)/,
      'a.jpg',
    ),
  );
}

const unsigned = {
  sources: folderOf({ 'a.jpg': await jpeg(64, 48) }),
  presets: { card: { w: 20, ar: '1:1' } },
  dialects: {
    imgix: {},
    imgproxy: {},
    thumbor: {},
    next: {},
    netlify: {},
    ipx: {},
    cloudflare: {},
    cloudinary: {},
  },
};
const secret = { secret: 'a-secret-of-the-fuzzer' };
const signed = merge(unsigned, {
  dialects: { imgix: secret, thumbor: secret, cloudinary: secret, imgproxy: { key: 'aa', salt: 'bb' } },
});

async function plannerFor(overrides: Tree): Promise<(url: string) => void> {
  const rules = compileRules(loadSettings({ overrides }));
  const mounts = await createMounts(rules, console);
  return (url) => {
    const mount = mountOf(mounts, url);
    const request = mount?.parse(url.slice(mount.root.length));
    if (!request) return;
    ok(isRemote(request.source) || !request.source.split('/').includes('..'), 'the source leaves its folder');
    const resolved = resolveRequest(request, negotiate(request.options, new Visitor(BROWSER), rules), rules);
    // JSON writes NaN and Infinity as null.
    for (const info of SHAPES)
      ok(
        !/[:,[]null[,\]}]/.test(planKey(makePlan(resolved, info, rules.settings))),
        'a plan has no real number',
      );
  };
}

const planners = [await plannerFor(unsigned), await plannerFor(signed)];
const ask = await serve({ ...unsigned, limits: { outputSide: 800, sourcePixels: 1_000_000 } });
const urls = [...new Set([...WRITTEN, ...urlsIn('dialect-cases.json'), ...urlsIn('dialects.json')])];

export const target: Target = {
  seeds: [...urls, ...Array.from({ length: 10 }, () => WRITTEN).flat()].map(latin1),
  words: [
    ...new Set(urls.flatMap((url) => url.match(/[/?&,:][^/?&,]+/g) ?? [])),
    '%',
    '%00',
    '%2e%2e/',
    '\\',
    '__proto__',
    'constructor',
  ],
  run: async (input) => {
    const url = sendable(`/${input.toString('latin1', 1)}`);
    for (const plan of planners)
      await unlessRefused(() => {
        plan(url);
      });
    if (crc32(input) % SENT_ONE_IN === 0) await ask(url, BROWSER);
  },
};
