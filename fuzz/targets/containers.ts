// Any file is described and rendered, or is refused as the file's own fault.
import { ok } from 'node:assert';
import { crc32 } from 'node:zlib';

import { loadSettings } from '#src/config/load.js';
import { rightsizeParser } from '#src/dialects/rightsize.js';
import { compileRules } from '#src/dialects/rules.js';
import { tickRateOf } from '#src/imaging/decoders/jxl-ticks.js';
import { during } from '#src/imaging/failure.js';
import { isLossless } from '#src/imaging/metadata/headers.js';
import { sniff } from '#src/imaging/metadata/sniff.js';
import { looksCutShort } from '#src/imaging/metadata/truncation.js';
import { probe } from '#src/imaging/pipeline/probe.js';
import { render } from '#src/imaging/pipeline/render.js';
import { negotiate } from '#src/plan/negotiation.js';
import { makePlan } from '#src/plan/plan.js';
import { resolveRequest } from '#src/plan/resolved-request.js';
import { Visitor } from '#src/visitor/visitor.js';

import { IMAGE_WORDS, locatedImages, otherImages, withPngChecksums } from '../seeds/images.js';
import { type Target, unlessRefused } from '../target.js';

const rules = compileRules(loadSettings({ overrides: { limits: { sourcePixels: 1_000_000 } } }));
const { limits } = rules.settings;
const request = rightsizeParser(rules)('/a?w=8&f=webp');
const resolved = resolveRequest(request, negotiate(request.options, new Visitor({}), rules), rules);

/** Decoding is mostly the libraries' work, and takes far longer than reading a header. */
const RENDERED_ONE_IN = 4;

async function run(bytes: Buffer): Promise<void> {
  const type = sniff(bytes);
  looksCutShort(bytes);
  if (type) isLossless(bytes, type);
  // The rest of a JPEG XL file is read by its decoder, which starts a thread each time, as HEIC's does.
  if (type === 'jxl') {
    await during('header', () => Promise.resolve(tickRateOf(bytes)));
    return;
  }
  const info = await probe(bytes, limits);
  ok([info.width, info.height, info.frames].every(Number.isSafeInteger), 'a size is not a whole number');
  const plan = makePlan(resolved, info, rules.settings);
  if (plan.kind !== 'render' || type === 'heic' || crc32(bytes) % RENDERED_ONE_IN !== 0) return;
  await render({ source: { bytes, info }, plan, limits });
}

export const target: Target = {
  seeds: [...(await locatedImages()), ...(await otherImages())],
  words: IMAGE_WORDS,
  repair: withPngChecksums,
  run: (bytes) => unlessRefused(() => run(bytes)),
};
