import * as z from 'zod';

import { hashOf, MAX_REPORT_HOSTS, MAX_REPORT_IMAGES, USES, WHOLE } from '../drawn-size.js';
import { Problem } from '../errors.js';
import type { ImageRequest } from '../plan/request.js';
import { MAX_CLASSES, MAX_REPORT_SLOTS, MAX_STEPS, SHAPE } from '../slots.js';
import type { ImageKey } from './learned-image.js';

export const viewportSchema = z.int().min(1).max(100_000);
export const densitySchema = z.number().positive().max(100);
export const drawnWidthSchema = z.int().min(1).max(WHOLE);

export const scalableSchema = z.object({
  width: z.int().min(1),
  height: z.int().min(1),
  isHeavy: z.boolean(),
});

/** All optional, since version 1 of the stream of reports has none of these. */
const detailsSchema = z.object({
  use: z.enum(USES).optional(),
  isFixed: z.boolean().optional(),
  isCorrection: z.boolean().optional(),
});

export const slotPathSchema = z
  .array(
    z
      .array(z.int().min(0).max(0xffff))
      .min(1)
      .max(MAX_CLASSES + 1)
      .readonly(),
  )
  .min(2)
  .max(MAX_STEPS)
  .readonly();
export const shapeSchema = z.string().regex(SHAPE);

const slotsSchema = z
  .array(
    z.object({
      path: slotPathSchema,
      room: z
        .object({
          width: drawnWidthSchema,
          shape: shapeSchema,
          isFixed: z.boolean(),
          followsWidth: z.boolean(),
        })
        .optional(),
      isWhole: z.boolean().optional(),
      isLargest: z.boolean().optional(),
      isLate: z.boolean().optional(),
    }),
  )
  .max(MAX_REPORT_SLOTS);

const bodySchema = z
  .object({
    slots: slotsSchema.default([]),
    /** The image of the largest paint, and whether the browser found it late. It is null if that was no image of ours. */
    largest: z.tuple([z.string(), z.boolean()]).nullish(),
    /** A whole site's script names its page, since `Referer` may not. */
    page: z.string().startsWith('/').optional(),
    /** Hosts that are not in `remote.allow`, and from which the page shows images with far more pixels than it needs. */
    heavyHosts: z
      .array(z.string().regex(/^[\da-z.:[\]-]{1,260}$/))
      .max(MAX_REPORT_HOSTS)
      .default([]),
    viewport: viewportSchema,
    density: densitySchema,
    images: z.array(z.tuple([z.string(), drawnWidthSchema, detailsSchema.optional()])).max(MAX_REPORT_IMAGES),
  })
  .refine(
    ({ images, slots, heavyHosts, largest }) =>
      images.length + slots.length + heavyHosts.length > 0 || largest !== undefined,
    {
      path: ['images'],
      error: 'Expected at least one',
    },
  );

/** A report once its URLs and headers have been read. It passes between nodes in this form, so it is a stored format. */
export const reportSchema = z.object({
  viewport: viewportSchema,
  density: densitySchema,
  isPhone: z.boolean(),
  page: z.object({ page: z.int() }),
  /** Minutes since 1970. */
  at: z.int(),
  /** `isKnown` says that the node which took the report knew the source. */
  images: z.array(
    detailsSchema.extend({
      source: z.string(),
      shape: z.int(),
      width: drawnWidthSchema,
      isKnown: z.boolean(),
      id: z.int().optional(),
      file: scalableSchema.optional(),
    }),
  ),
  /** `host` is a hash. */
  template: z.object({ host: z.int(), slots: slotsSchema }).optional(),
  /** Only with `--site`. `query` is a hash of the page's query. */
  paint: z
    .object({
      query: z.int(),
      /** Whether the report says what the largest paint was. If so, the page's other images lose that status. */
      hasLargest: z.boolean(),
      images: z.array(
        z.object({
          source: z.string(),
          id: z.int(),
          isLargest: z.literal(true).optional(),
          isLate: z.boolean().optional(),
        }),
      ),
    })
    .optional(),
});

export type Report = z.output<typeof reportSchema>;

export type ReportedPaint = NonNullable<Report['paint']>;
export type ReportedImage = Omit<Report['images'][number], 'isKnown' | 'file'>;

export type ReportBody = z.output<typeof bodySchema>;

export function readReportBody(text: string): ReportBody {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new Problem('bad_request', 'The report is not JSON.');
  }
  const parsed = bodySchema.safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Problem(
    'bad_request',
    `The report is malformed at "${issue?.path.join('.') ?? ''}": ${issue?.message ?? ''}`,
  );
}

/** Only the options that change the result's proportions count. */
export function imageKeyOf({ source, options: { ratio, crop, rotate } }: ImageRequest): ImageKey {
  const isWhole = ratio === undefined && crop === undefined && !rotate;
  return { source, shape: isWhole ? 0 : hashOf([ratio, crop?.width, crop?.height, rotate].join()) };
}
