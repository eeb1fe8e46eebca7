import { isDeepStrictEqual } from 'node:util';

import fc from 'fast-check';
import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { compileRules } from '#src/dialects/rules.js';
import { outputSize, turnedSize } from '#src/plan/geometry.js';
import { negotiate } from '#src/plan/negotiation.js';
import { makePlan, planKey, type RenderPlan } from '#src/plan/plan.js';
import { FITS, type Options } from '#src/plan/request.js';
import { resolveRequest } from '#src/plan/resolved-request.js';
import type { SourceInfo } from '#src/plan/source-info.js';
import { Visitor } from '#src/visitor/visitor.js';

import { PHOTO_INFO } from '../support/plans.js';

const rules = compileRules(
  loadSettings({ overrides: { limits: { outputSide: 65_500, sourcePixels: 2e9 } } }),
);
const RUNS = { seed: 20_261_221, numRuns: 3000 };

function plan(options: Options, info: SourceInfo) {
  const choice = negotiate(options, new Visitor({ accept: 'image/avif,image/webp' }), rules);
  return makePlan(
    resolveRequest({ source: 'a', options }, choice, rules),
    info,
    rules.settings,
  ) as RenderPlan;
}

const side = fc.integer({ min: 1, max: 6000 });
const share = fc.integer({ min: 0, max: 100 }).map((percent) => percent / 100);
const sources = fc.record({
  type: fc.constant('jpeg' as const),
  bytes: side,
  width: side,
  height: side,
  alpha: fc.boolean(),
  frames: fc.constant(1),
  graphic: fc.boolean(),
});
const framings = fc.record(
  {
    width: side,
    height: side,
    dpr: fc.constantFrom(1, 1.5, 2),
    fit: fc.constantFrom(...FITS),
    ratio: fc.constantFrom(0.5, 1, 16 / 9, 4),
    position: fc.oneof(fc.record({ x: share, y: share }), fc.constant('entropy' as const)),
    focus: fc.record({ x: share, y: share }),
    rotate: fc.constantFrom(0, 90, 180, 270, 30),
  },
  { requiredKeys: [] },
);

await t.test('nothing is enlarged unasked, and every region lies where it should', (t) => {
  const holds = fc.property(framings, sources, (options, info) => {
    const { scaled, window, canvas } = plan(options, info).steps.geometry;
    const turned = turnedSize(info, options.rotate);
    const within = (start: number, length: number, room: number) =>
      Number.isInteger(start) && start >= 0 && length >= 1 && start + length <= room;
    const { left, top, width, height } = { left: 0, top: 0, ...scaled, ...window };
    const isPadded =
      !canvas ||
      (within(canvas.left, scaled.width, canvas.width) && within(canvas.top, scaled.height, canvas.height));
    return (
      scaled.width <= turned.width &&
      scaled.height <= turned.height &&
      within(left, width, scaled.width) &&
      within(top, height, scaled.height) &&
      isPadded
    );
  });
  t.doesNotThrow(() => {
    fc.assert(holds, RUNS);
  });
  t.end();
});

await t.test('the ratio is kept, to a pixel, unless the fit is fill', (t) => {
  const holds = fc.property(
    framings.filter(({ fit }) => fit !== 'fill'),
    sources,
    (options, info) => {
      const { geometry } = plan(options, info).steps;
      const turned = turnedSize(info, options.rotate);
      const isNear = ({ width, height }: typeof turned, ratio: number) =>
        Math.abs(width / ratio - height) <= 1 || Math.abs(height * ratio - width) <= 1;
      const isCut = options.ratio !== undefined || options.fit === 'cover' || options.fit === 'contain';
      return (
        isNear(geometry.scaled, turned.width / turned.height) &&
        (isCut
          ? isNear(
              outputSize(geometry),
              options.ratio ?? outputSize(geometry).width / outputSize(geometry).height,
            )
          : !geometry.window && !geometry.canvas)
      );
    },
  );
  t.doesNotThrow(() => {
    fc.assert(holds, RUNS);
  });
  t.end();
});

await t.test('equal plans have equal keys, and different plans different keys', (t) => {
  // Few values, so that many pairs of different requests have the same plan.
  const few = fc.record(
    {
      width: fc.constantFrom(100, 400, 900),
      fit: fc.constantFrom(...FITS),
      rotate: fc.constantFrom(0, 180),
      flip: fc.boolean(),
      blur: fc.constantFrom(0, 1),
      background: fc.constantFrom('#ff0000ff', '#00000000'),
      quality: fc.constantFrom(50, 'dense' as const),
    },
    { requiredKeys: ['width'] },
  );
  const reversed = (value: unknown): unknown =>
    typeof value === 'object' && value && !Array.isArray(value)
      ? Object.fromEntries(
          Object.entries(value)
            .reverse()
            .map(([key, inner]) => [key, reversed(inner)]),
        )
      : value;
  let equalPairs = 0;
  const holds = fc.property(few, fc.oneof(few, framings), (first, second) => {
    const [a, b] = [plan(first, PHOTO_INFO), plan(second, PHOTO_INFO)];
    if (isDeepStrictEqual(a, b)) equalPairs++;
    return (
      isDeepStrictEqual(a, b) === (planKey(a) === planKey(b)) &&
      planKey(reversed(a) as RenderPlan) === planKey(a)
    );
  });
  t.doesNotThrow(() => {
    fc.assert(holds, RUNS);
  });
  t.ok(equalPairs > 20);
  t.end();
});
