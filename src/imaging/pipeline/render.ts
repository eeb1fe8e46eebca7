import type { Limits } from '../../config/schema.js';
import type { SourceType } from '../../formats.js';
import { aroundFaces } from '../../plan/faces.js';
import { isSameSize, planGeometry, turnedSize } from '../../plan/geometry.js';
import { storedRegion, turnOf } from '../../plan/orientation.js';
import { refuseHugeGeometry, type RenderPlan, type Steps } from '../../plan/plan.js';
import type { Geometry, Region, Size } from '../../plan/request.js';
import { inNarrowestGamut } from '../colour/gamut.js';
import { during } from '../failure.js';
import { open, type Opened, readerOf, type SourceImage } from './open.js';
import { eachFrame, imageOf, type Pass, type Pixels, pixelsOf } from './pixels.js';
import {
  colourOfPad,
  cutTo,
  effectPasses,
  findContent,
  padTo,
  placeWindow,
  putOn,
  scaleTo,
  turnPasses,
} from './transform.js';
import { watermarkPass } from './watermark.js';

/** All that it takes to make a variant's pixels. */
export interface RenderInput {
  readonly source: SourceImage;
  readonly plan: RenderPlan;
  readonly watermark?: SourceImage;
  readonly limits: Limits;
  /** What `decodeWhole` gave for this source and gamut, which spares decoding it again. */
  readonly decoded?: Pixels;
}

async function apply(pixels: Pixels, passes: readonly Pass[]): Promise<Pixels> {
  let result = pixels;
  for (const pass of passes) result = await eachFrame(result, pass);
  return result;
}

/** Scaling comes first because it is cheaper, and lets the decoder skip work. This is the size to scale to. */
function sizeBeforeTurning(upright: Size, { scaled }: Geometry, rotate = 0): Size {
  if (rotate % 90 === 0) return turnedSize(scaled, rotate);
  const turned = turnedSize(upright, rotate);
  const factor = Math.max(scaled.width / turned.width, scaled.height / turned.height);
  return { width: Math.ceil(upright.width * factor), height: Math.ceil(upright.height * factor) };
}

/** The drawing library's longest side. */
const MAX_DRAWING_SIDE = 32_767;

function isEnlargedDrawing({ info }: SourceImage, part: Size, size: Size): boolean {
  return info.type === 'svg' && size.width > part.width && size.height > part.height;
}

/** Draws part of an SVG at about its final size, where cutting it out first would enlarge a few pixels. */
async function drawPart(source: SourceImage, part: Region, size: Size): Promise<Pixels> {
  const { width, height } = source.info;
  const wanted = Math.ceil(Math.min(size.width / part.width, size.height / part.height));
  const times = Math.max(1, Math.min(wanted, Math.floor(MAX_DRAWING_SIDE / Math.max(width, height))));
  const { image } = await open(source);
  const drawn = scaleTo({ width: width * times, height: height * times }, true)(image);
  const region = {
    left: part.left * times,
    top: part.top * times,
    width: part.width * times,
    height: part.height * times,
  };
  return eachFrame(await pixelsOf(cutTo(region)(drawn)), scaleTo(size, true));
}

/** Cuts a JPEG as it is stored and turns the result. sharp would turn it first, and hold all of it to do so. */
async function cutJpeg(source: SourceImage, plan: RenderPlan, part: Region, size: Size): Promise<Pixels> {
  const turn = turnOf((await readerOf(source.bytes, 'jpeg').metadata()).orientation);
  const { image } = await open(source, { gamut: plan.encoding.gamut, asStored: true });
  const cut = cutTo(storedRegion(part, source.info, turn))(image);
  const scaled = await pixelsOf(scaleTo(turnedSize(size, turn.rotate), false, plan.steps.kernel)(cut));
  return apply(scaled, turnPasses(turn));
}

/** Decodes, crops, trims and scales. */
async function decode({
  source,
  plan,
  limits,
  decoded,
}: RenderInput): Promise<{ pixels: Pixels; geometry: Geometry }> {
  const { info } = source;
  const { crop, trim, rotate, kernel } = plan.steps;
  const openCropped = async (): Promise<Opened> => {
    const reading = { animated: plan.animated, gamut: plan.encoding.gamut };
    const { image, timing }: Opened = decoded ? { image: imageOf(decoded) } : await open(source, reading);
    return { image: crop ? cutTo(crop)(image) : image, timing };
  };
  if (!trim) {
    const { geometry } = plan.steps;
    const size = sizeBeforeTurning(crop ?? info, geometry, rotate);
    if (crop && isEnlargedDrawing(source, crop, size))
      return { pixels: await drawPart(source, crop, size), geometry };
    if (crop && info.type === 'jpeg') return { pixels: await cutJpeg(source, plan, crop, size), geometry };
    const { image, timing } = await openCropped();
    return { pixels: await pixelsOf(scaleTo(size, info.alpha, kernel)(image), { timing }), geometry };
  }
  const { image, timing } = await openCropped();
  const whole = await pixelsOf(image, { timing });
  const content = await findContent(whole, trim, info.graphic);
  const part = { ...content, left: content.left + (crop?.left ?? 0), top: content.top + (crop?.top ?? 0) };
  const geometry = planGeometry(content, aroundFaces(trim.framing, trim.faces, part, plan.steps));
  refuseHugeGeometry(geometry, info, limits, timing?.delay.length);
  const size = sizeBeforeTurning(content, geometry, rotate);
  if (isEnlargedDrawing(source, content, size))
    return { pixels: await drawPart(source, part, size), geometry };
  const scale = scaleTo(size, info.alpha, kernel);
  return { pixels: await eachFrame(whole, (frame) => scale(cutTo(content)(frame))), geometry };
}

async function applyFraming(
  decoded: Pixels,
  { scaled, window, canvas }: Geometry,
  steps: Steps,
): Promise<Pixels> {
  let pixels = await apply(
    decoded,
    turnPasses(steps, await colourOfPad(steps.rotate ? steps.pad : undefined, decoded)),
  );
  if (!isSameSize(pixels, scaled))
    pixels = await eachFrame(pixels, scaleTo(scaled, pixels.channels === 4, steps.kernel));
  if (window) pixels = await eachFrame(pixels, cutTo(await placeWindow(pixels, window)));
  if (!steps.padsFirst) pixels = await apply(pixels, effectPasses(steps, pixels));
  if (canvas) pixels = await eachFrame(pixels, await padTo(canvas, pixels, steps.pad));
  if (steps.background) pixels = await eachFrame(pixels, putOn(steps.background, pixels));
  return steps.padsFirst ? apply(pixels, effectPasses(steps, pixels)) : pixels;
}

/** These are decoded at about the size that is wanted, which is quick, and gives other pixels than scaling all of them would. */
const DECODED_TO_SIZE: readonly SourceType[] = ['jpeg', 'webp', 'svg'];

/** All of a source's pixels, if its plans would each decode them all. */
export async function decodeWhole({ source, plan }: RenderInput): Promise<Pixels | undefined> {
  if (plan.animated || DECODED_TO_SIZE.includes(source.info.type)) return undefined;
  return during('decoding', async () => pixelsOf((await open(source, { gamut: plan.encoding.gamut })).image));
}

/** Carries out a plan's steps. */
export async function render(input: RenderInput): Promise<Pixels> {
  const { steps, encoding } = input.plan;
  const decoded = await during('decoding', () => decode(input));
  return during('processing', async () => {
    const scaled = await inNarrowestGamut({ ...decoded.pixels, gamut: encoding.gamut });
    const pixels = await applyFraming(scaled, decoded.geometry, steps);
    if (!steps.watermark || !input.watermark) return pixels;
    const marked = await eachFrame(pixels, await watermarkPass(input.watermark, steps.watermark, pixels));
    // Compositing adds an alpha channel.
    return pixels.channels === 4 ? marked : eachFrame(marked, (image) => image.removeAlpha());
  });
}
