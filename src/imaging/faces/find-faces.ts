import { areaOf, scaleSize } from '../../plan/geometry.js';
import type { Region, Size } from '../../plan/request.js';
import { during } from '../failure.js';
import { open, type SourceImage } from '../pipeline/open.js';
import { eachFrame, type Pass, type Pixels, pixelsOf } from '../pipeline/pixels.js';
import { scaleTo } from '../pipeline/transform.js';
import type { Detector } from './detector.js';
import type { Detection } from './messages.js';

/** The model's own input size. */
const SAMPLE_SIDE = 512;
const GREY = '#808080';

/** Without one face that is this sure, the next view is tried. The surest view's faces count from `LIKELY`. */
const SURE = 0.7;
const LIKELY = 0.5;

const stretchLevels: Pass = (image) => image.normalise();

/** The model misses dark skin in poor light, and finds it once the shadows are lifted. Light faces lose nothing by it. */
const VIEWS: readonly (readonly Pass[])[] = [
  [stretchLevels, (image) => image.gamma(1, 1.8)],
  [stretchLevels, (image) => image.gamma(1, 3)],
];

function inPixels({ left, top, width, height }: Detection, size: Size): Region {
  const across = (share: number): number => Math.round(Math.min(1, Math.max(0, share)) * size.width);
  const down = (share: number): number => Math.round(Math.min(1, Math.max(0, share)) * size.height);
  return {
    left: across(left),
    top: down(top),
    width: across(left + width) - across(left),
    height: down(top + height) - down(top),
  };
}

function bestScore(found: readonly Detection[]): number {
  return Math.max(0, ...found.map(({ score }) => score));
}

/** The upright source, or its first frame, as the detector takes it. */
export function sampleOf(source: SourceImage): Promise<Pixels> {
  const { info } = source;
  const size = scaleSize(info, SAMPLE_SIDE / Math.max(info.width, info.height));
  return during('decoding', async () =>
    pixelsOf(scaleTo(size, false)((await open(source)).image).flatten({ background: GREY })),
  );
}

/** The faces in a source of this size, the largest first. */
export async function findFaces(sample: Pixels, size: Size, detector: Detector): Promise<Region[]> {
  let best: Detection[] = [];
  for (const passes of VIEWS) {
    if (bestScore(best) >= SURE) break;
    let view = sample;
    for (const pass of passes) view = await eachFrame(view, pass);
    const found = await detector.detect(view);
    if (bestScore(found) > bestScore(best)) best = found;
  }
  return best
    .filter(({ score }) => score >= LIKELY)
    .map((face) => inPixels(face, size))
    .filter((face) => areaOf(face) > 0)
    .sort((a, b) => areaOf(b) - areaOf(a));
}
