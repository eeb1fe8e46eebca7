import { drawInChildProcess } from '../imaging/drawings/draw.js';
import { withoutLocation } from '../imaging/metadata/location.js';
import { describe } from '../imaging/pipeline/describe.js';
import { scaledWithGainMap } from '../imaging/pipeline/gain-map.js';
import { encodeWithin } from '../imaging/pipeline/lighter.js';
import type { SourceImage } from '../imaging/pipeline/open.js';
import type { Pixels } from '../imaging/pipeline/pixels.js';
import { readCredits } from '../imaging/pipeline/probe.js';
import { render, type RenderInput } from '../imaging/pipeline/render.js';
import { byteLimitOf } from '../plan/byte-limit.js';
import { decodingBytes, workingBytes } from '../plan/cost.js';
import { isRefined } from '../plan/encoding.js';
import { isSameSize } from '../plan/geometry.js';
import { isPlainResize, type RenderPlan } from '../plan/plan.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Ticket } from '../queues/fair-queue.js';
import type { CachedSource } from '../source-cache/cached-source.js';
import { annotate, traceStep } from '../tracing.js';
import type { VariantParts } from './parts.js';
import { makeVariant, type VariantSpec, type Variant } from './variant.js';

/** Long enough for the other widths of an image that has just been published, which then need no decode. */
const PIXELS_KEPT_MS = 60_000;

/** Scaling twice softens a little, which a photograph's draft can bear but a graphic or a final cannot. */
function mayShareScaledPixels({ steps, animated, encoding }: RenderPlan): boolean {
  return isPlainResize(steps) && !animated && !encoding.graphic && encoding.candidates.length > 0;
}

function stageOf({ encoding }: RenderPlan): 'draft' | 'final' {
  return isRefined(encoding) ? 'draft' : 'final';
}

/** Makes the first answer for a spec: it waits for a download slot and an encoder, then decodes, resizes and encodes. */
export class Renderer {
  constructor(private readonly parts: VariantParts) {}

  render(spec: VariantSpec, ticket: Ticket): Promise<Variant> {
    const { source, plan } = spec;
    const { downloads } = this.parts.queues;
    const { info } = source;
    return downloads.run(
      source.location,
      ticket,
      info.bytes + (spec.watermark?.info.bytes ?? 0),
      async (setCost) => {
        if (plan.kind === 'original') return asOriginal(await this.imageOf(source), 'final');
        if (plan.kind === 'description') {
          const image = await this.imageOf(source);
          return this.onEncoder(ticket, decodingBytes(info), async (signal) => {
            const json =
              info.type === 'svg'
                ? drawInChildProcess({ source: image, plan }, signal)
                : describe(image, plan);
            return makeVariant(await json, { type: 'json', stage: 'final' });
          });
        }
        const kept = this.keptPixelsFor(source, plan);
        if (kept) {
          setCost(0);
          return this.onEncoder(ticket, 2 * kept.data.length, () => this.encodeDraft(kept, plan, info));
        }
        const input = await this.inputOf(spec, plan);
        return this.onEncoder(ticket, workingBytes(plan, info), (signal) =>
          this.renderDraft(input, source, signal),
        );
      },
    );
  }

  async inputOf({ source, watermark }: VariantSpec, plan: RenderPlan): Promise<RenderInput> {
    return {
      plan,
      source: await this.imageOf(source),
      watermark: watermark && (await this.imageOf(watermark)),
      limits: this.parts.settings.limits,
    };
  }

  private onEncoder(
    ticket: Ticket,
    memory: number,
    work: (signal: AbortSignal) => Promise<Variant>,
  ): Promise<Variant> {
    return this.parts.queues.encoders.run(ticket, memory, (signal) =>
      traceStep('render', async () => {
        const variant = await work(signal);
        annotate(() => ({ 'rightsize.format': variant.meta.type, 'rightsize.bytes': variant.body.length }));
        return variant;
      }),
    );
  }

  private async imageOf(source: CachedSource): Promise<SourceImage> {
    return { bytes: await this.parts.sources.read(source), info: source.info };
  }

  private keptPixelsFor(source: CachedSource, plan: RenderPlan): Pixels | undefined {
    const mayReuse = mayShareScaledPixels(plan) && !plan.sourceWillDo;
    const kept = mayReuse ? this.parts.scratch.get('pixels', source.serial) : undefined;
    const { width, height } = plan.steps.geometry.scaled;
    if (!kept || kept.width < width || kept.height < height) return undefined;
    return kept.gamut && !plan.encoding.gamut ? undefined : kept;
  }

  private async renderDraft(input: RenderInput, source: CachedSource, signal: AbortSignal): Promise<Variant> {
    const { plan, source: image } = input;
    const { info } = image;
    info.credits ??= await readCredits(image);
    const withGainMap = plan.encoding.gainMapOr && (await this.withGainMap(image, plan));
    if (withGainMap) return withGainMap;
    // Another width of this image may have been decoded while this one waited.
    const kept = this.keptPixelsFor(source, plan);
    const pixels = kept ?? (await (info.type === 'svg' ? drawInChildProcess(input, signal) : render(input)));
    const mayBeClipped = source.info.hasWideSpace && !plan.encoding.gamut;
    const isReusable =
      !kept && !mayBeClipped && mayShareScaledPixels(plan) && pixels.width <= source.info.width;
    const { scratch, sources } = this.parts;
    // Only the widest pixels are kept, since every narrower width can be made from them.
    const isWidest = isReusable && pixels.width > (scratch.get('pixels', source.serial)?.width ?? 0);
    if (isWidest && sources.isWanted(source)) scratch.set('pixels', source.serial, pixels, PIXELS_KEPT_MS);
    return this.encodeDraft(pixels, plan, source.info, plan.sourceWillDo ? image : undefined);
  }

  /** Gives nothing if a plain JPEG is to be made instead. */
  private async withGainMap(
    image: SourceImage,
    { steps, encoding }: RenderPlan,
  ): Promise<Variant | undefined> {
    const { scaled } = steps.geometry;
    const body = await scaledWithGainMap(image, scaled, encoding.quality ?? 0);
    if (body && body.length < image.info.bytes) return makeVariant(body, { type: 'jpeg', stage: 'final' });
    return encoding.gainMapOr === 'source' || isSameSize(scaled, image.info)
      ? asOriginal(image, 'final')
      : undefined;
  }

  /** `original` is the source, if it would do as the answer. */
  private async encodeDraft(
    pixels: Pixels,
    plan: RenderPlan,
    info: SourceInfo,
    original?: SourceImage,
  ): Promise<Variant> {
    const size = mayShareScaledPixels(plan) ? plan.steps.geometry.scaled : undefined;
    // With the source to fall back on, there is no need to give up quality.
    const bound = { info, limit: original ? Infinity : byteLimitOf(plan, info) };
    const { body, format } = await encodeWithin(pixels, plan.encoding, bound, {
      copyright: info.copyright,
      credits: info.credits,
      size,
    });
    return original && info.bytes <= body.length
      ? asOriginal(original, stageOf(plan))
      : makeVariant(body, { type: format, stage: stageOf(plan) });
  }
}

export function asOriginal({ bytes, info }: SourceImage, stage: 'draft' | 'final'): Promise<Variant> {
  return makeVariant(withoutLocation(bytes, info.type), { type: info.type, stage, isOriginal: true });
}
