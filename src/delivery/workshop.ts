import type { Limits } from '../config/schema.js';
import { describe } from '../imaging/describe.js';
import { encode, firstRecipe } from '../imaging/encode.js';
import { withoutLocation } from '../imaging/location.js';
import type { Picture } from '../imaging/open.js';
import type { Pixels } from '../imaging/pixels.js';
import { render, type Subject } from '../imaging/render.js';
import { decodingBytes, workingBytes } from '../plan/cost.js';
import { isPlainResize, type RenderPlan } from '../plan/plan.js';
import type { SourceInfo } from '../plan/source-info.js';
import type { Ticket } from './fair-queue.js';
import type { Queues } from './queues.js';
import type { Scratch } from './scratch.js';
import type { SourceFiles } from './source-files.js';
import type { SourceRecord } from './source-record.js';
import { makeVariant, type Order, type Variant } from './variant.js';

interface Parts {
  readonly limits: Limits;
  readonly queues: Queues;
  readonly files: SourceFiles;
  readonly scratch: Scratch;
}

/** Scaling twice softens a little, which a photograph's draft can bear but a graphic or a final cannot. */
function mayShareScaledPixels({ steps, animated, encoding }: RenderPlan): boolean {
  return isPlainResize(steps) && !animated && !encoding.graphic && encoding.candidates.length > 0;
}

function stageOf({ encoding }: RenderPlan): 'draft' | 'final' {
  return encoding.candidates.length > 0 ? 'draft' : 'final';
}

/** Makes the first answer for an order. */
export class Workshop {
  constructor(private readonly parts: Parts) {}

  /** `inHand` is the source file, if the caller happens to have it. */
  make(order: Order, ticket: Ticket, inHand?: Buffer): Promise<Variant> {
    const { record, plan } = order;
    const { encoders } = this.parts.queues;
    const { info } = record.facts;
    return this.parts.queues.files.run(record.location, ticket, async () => {
      const kept = plan.kind === 'render' ? this.keptPixelsFor(record, plan) : undefined;
      if (kept && plan.kind === 'render') {
        return encoders.run(ticket, 2 * kept.data.length, () => this.encodeDraft(kept, plan, info));
      }
      const picture = await this.pictureOf(record, inHand);
      if (plan.kind === 'original') return asOriginal(picture, 'final');
      if (plan.kind === 'description') {
        const body = await encoders.run(ticket, decodingBytes(info), () => describe(picture, plan.srcset));
        return makeVariant(body, { type: 'json', stage: 'final' });
      }
      const subject = await this.subjectOf(order, plan, picture);
      return encoders.run(ticket, workingBytes(plan, info), () => this.renderDraft(subject, record));
    });
  }

  async subjectOf({ record, watermark }: Order, plan: RenderPlan, picture?: Picture): Promise<Subject> {
    return {
      plan,
      picture: picture ?? (await this.pictureOf(record)),
      watermark: watermark && (await this.pictureOf(watermark)),
      limits: this.parts.limits,
    };
  }

  private async pictureOf(record: SourceRecord, inHand?: Buffer): Promise<Picture> {
    return { bytes: inHand ?? (await this.parts.files.read(record)), info: record.facts.info };
  }

  private keptPixelsFor(record: SourceRecord, plan: RenderPlan): Pixels | undefined {
    const kept =
      mayShareScaledPixels(plan) && !plan.sourceWillDo ? this.parts.scratch.pixelsOf(record) : undefined;
    const { width, height } = plan.steps.layout.scaled;
    return kept && kept.width >= width && kept.height >= height ? kept : undefined;
  }

  private async renderDraft(subject: Subject, record: SourceRecord): Promise<Variant> {
    const { plan, picture } = subject;
    // Another width of this picture may have been decoded while this one waited.
    const kept = this.keptPixelsFor(record, plan);
    const pixels = kept ?? (await render(subject));
    const isReusable = !kept && mayShareScaledPixels(plan) && pixels.width <= picture.info.width;
    if (isReusable && !record.isRetired) this.parts.scratch.keepPixels(record, pixels);
    const draft = await this.encodeDraft(pixels, plan, picture.info);
    return plan.sourceWillDo && picture.bytes.length <= draft.body.length
      ? asOriginal(picture, stageOf(plan))
      : draft;
  }

  private async encodeDraft(pixels: Pixels, plan: RenderPlan, { copyright }: SourceInfo): Promise<Variant> {
    const size = mayShareScaledPixels(plan) ? plan.steps.layout.scaled : undefined;
    const body = await encode(pixels, firstRecipe(plan.encoding), { copyright, size });
    return makeVariant(body, { type: plan.encoding.format, stage: stageOf(plan) });
  }
}

export function asOriginal({ bytes, info }: Picture, stage: 'draft' | 'final'): Promise<Variant> {
  return makeVariant(withoutLocation(bytes, info.type), { type: info.type, stage, isOriginal: true });
}
