import { readFileSync } from 'node:fs';

import fc from 'fast-check';
import t from 'tap';

import { loadSettings } from '#src/config/load.js';
import { mountOf, createMounts } from '#src/dialects/mounts.js';
import { compileRules } from '#src/dialects/rules.js';
import { Problem } from '#src/errors.js';
import { negotiate } from '#src/plan/negotiation.js';
import { makePlan, planKey } from '#src/plan/plan.js';
import type { Options } from '#src/plan/request.js';
import { resolveRequest } from '#src/plan/resolved-request.js';
import { Visitor } from '#src/visitor/visitor.js';

import { PHOTO_INFO } from '../support/plans.js';

type Vector = Record<'dialect' | 'note' | 'url', string> &
  Partial<Record<'secret' | 'key' | 'salt' | 'error' | 'source', string>> & {
    config?: object;
    meaning?: object;
  };
const vectors = JSON.parse(
  readFileSync(new URL('../vectors/dialects.json', import.meta.url), 'utf8'),
) as Vector[];

async function parserFor({ dialect, secret, key, salt, config }: Partial<Vector>) {
  const at = dialect === 'next' || dialect === 'ipx' ? undefined : '/';
  const rules = compileRules(
    loadSettings({ overrides: { dialects: { [dialect ?? '']: { at, secret, key, salt, ...config } } } }),
  );
  const mounts = await createMounts(rules, console);
  const parse = (url: string) => {
    const mount = mountOf(mounts, url);
    if (!mount) throw new Problem('not_found');
    return mount.parse(url.slice(mount.root.length));
  };
  return { parse, rules };
}

/** Options in the vectors' own words. */
function meaningOf({
  width,
  height,
  dpr,
  fit,
  enlarge,
  position,
  focus,
  format,
  quality,
  background,
  crop,
  blur,
  rotate,
  flop,
  grayscale,
}: Options) {
  const sides =
    typeof position === 'object'
      ? [['left', '', 'right'][position.x * 2], ['top', '', 'bottom'][position.y * 2]].join(' ').trim()
      : position?.replace('faces', 'attention');
  const extras = {
    background: background?.replace(/^#|ff$/g, ''),
    focal: focus,
    crop,
    blur,
    rotate,
    flop,
    grayscale,
  };
  return {
    ...{
      width: width ?? null,
      height: height ?? null,
      dpr: dpr ?? 1,
      fit: width && height ? fit : null,
      enlarge,
    },
    position: focus ? 'focal' : sides?.length ? sides : 'center',
    format: format === 'source' ? null : format,
    quality: quality ?? null,
    ...Object.fromEntries(Object.entries(extras).filter(([, value]) => value !== undefined)),
  };
}

await t.test('every vector', async (t) => {
  t.ok(vectors.length > 100);
  for (const vector of vectors) {
    const { parse } = await parserFor(vector);
    const name = `${vector.dialect}: ${vector.note}`;
    if (vector.error) {
      t.throws(() => parse(vector.url), { status: vector.error === 'signature' ? 403 : 400 }, name);
    } else {
      const { source, options } = parse(vector.url);
      t.strictSame(
        { source, meaning: meaningOf(options) },
        { source: vector.source, meaning: vector.meaning },
        name,
      );
    }
  }
});

await t.test('a mangled URL gives a plan with real numbers in it, or a 4xx', async (t) => {
  const parsed = await Promise.all(
    vectors.map(async ({ dialect, url }) => ({ url, ...(await parserFor({ dialect })) })),
  );
  const edit = fc.tuple(
    fc.nat(80),
    fc.nat(3),
    fc.constantFrom(
      '',
      '0',
      '-',
      '.',
      ':',
      '/',
      '%',
      '(',
      ')',
      ',',
      '_',
      'x',
      '&',
      '@',
      '99999999999',
      'constructor',
    ),
  );
  const holds = fc.property(
    fc.constantFrom(...parsed),
    fc.array(edit, { maxLength: 3 }),
    ({ url, parse, rules }, edits) => {
      try {
        const request = parse(
          edits.reduce((text, [at, length, put]) => text.slice(0, at) + put + text.slice(at + length), url),
        );
        const resolved = resolveRequest(request, negotiate(request.options, new Visitor({}), rules), rules);
        return !planKey(makePlan(resolved, PHOTO_INFO, rules.settings)).includes('null');
      } catch (error) {
        return error instanceof Problem && error.status < 500;
      }
    },
  );
  t.doesNotThrow(() => {
    fc.assert(holds, { seed: 7, numRuns: 10_000 });
  });
});
