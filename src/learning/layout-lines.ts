// The lines of the file of learned sizes, in each of its versions. See docs/stored-formats.md.
import * as z from 'zod';

import { USES, viewportClass } from '../drawn-size.js';
import type { LearnedImage } from './learned-image.js';
import { type LearnedSize, learnedSize, SUPPORT, MAX_SIZES } from './learned-size.js';
import { MAX_PRELOADS } from './placement.js';
import {
  densitySchema,
  drawnWidthSchema,
  scalableSchema,
  shapeSchema,
  slotPathSchema,
  viewportSchema,
} from './report.js';
import type { Slot } from './slot.js';

export const VERSION = 2;

const int = z.int();

const summaryLine = z.object({
  version: z.literal([1, VERSION]),
  /** The ID of the last entry in the cluster's report stream that has been applied to the table. */
  position: z
    .string()
    .regex(/^\d+-\d+$/)
    .optional(),
  screens: z
    .array(
      z.object({
        isPhone: z.boolean(),
        viewport: viewportSchema,
        density: densitySchema,
        weight: z.number(),
      }),
    )
    .readonly(),
});

const sizeRow = z.tuple([viewportSchema, drawnWidthSchema, int, int, int.min(0).max(SUPPORT.most), int]);

const imageLine = z.object({
  source: z.string(),
  shape: int,
  page: int,
  use: z.enum(USES).optional(),
  usedAt: int,
  id: int.optional(),
  file: scalableSchema.optional(),
  placement: z
    .object({
      largestIn: z.array(int),
      doubt: int.optional(),
      preloadIn: z.array(z.tuple([int, int])).max(MAX_PRELOADS),
    })
    .optional(),
  sizes: z.array(sizeRow).max(MAX_SIZES),
});

const slotLine = z.object({
  host: int,
  path: slotPathSchema,
  rooms: z.array(z.tuple([sizeRow, shapeSchema])).max(MAX_SIZES),
  followsWidth: z.boolean(),
  wholeVotes: int,
  largestIn: z.array(int).max(MAX_SIZES),
  lateIn: z.array(int).max(MAX_SIZES),
});

/** All that version 1 knew of a source. With no sizes it is a purge, in both versions. */
const sourceLine = z.tuple([
  z.string(),
  z.array(z.tuple([int, int, int, int, viewportSchema, drawnWidthSchema, int, int, int, int])).max(64),
]);

export type Summary = Omit<z.output<typeof summaryLine>, 'version'>;

export interface Line {
  readonly summary?: Summary;
  /** A source whose earlier lines no longer count. */
  readonly clears?: string;
  readonly images?: readonly LearnedImage[];
  readonly slot?: Slot;
}

export function lineOfSummary(summary: Summary): string {
  return `${JSON.stringify({ version: VERSION, ...summary })}\n`;
}

export function lineOfPurge(source: string): string {
  return `${JSON.stringify([source, []])}\n`;
}

function rowOf({ viewport, width, isFixed, at, support, isDisputed }: LearnedSize): number[] {
  return [viewport, width, Number(isFixed), at, support, Number(isDisputed)];
}

function sizeIn([viewport, width, fixed, at, support, disputed]: z.output<typeof sizeRow>): LearnedSize {
  return learnedSize({ viewport, width, isFixed: fixed === 1, at }, support, disputed === 1);
}

export function lineOfImage(image: LearnedImage): string {
  // Version 2 of the format requires `firstIn`, which is no longer learned.
  const placement = image.placement && { ...image.placement, firstIn: [] };
  return `${JSON.stringify({ ...image, placement, sizes: image.sizes.map(rowOf) })}\n`;
}

export function lineOfSlot(slot: Slot): string {
  return `${JSON.stringify({ ...slot, rooms: slot.rooms.map((room) => [rowOf(room), room.shape]) })}\n`;
}

function fromVersion1([source, rows]: z.output<typeof sourceLine>): LearnedImage[] {
  const images = new Map<string, LearnedImage>();
  for (const [shape, , , page, viewport, width, at] of rows.toSorted((a, b) => a[4] - b[4])) {
    const { sizes = [], usedAt = 0 } = images.get(`${shape} ${page}`) ?? {};
    const others = sizes
      .filter((size) => size.viewportClass !== viewportClass(viewport))
      .slice(1 - MAX_SIZES);
    images.set(`${shape} ${page}`, {
      source,
      shape,
      page,
      usedAt: Math.max(usedAt, at),
      sizes: [...others, learnedSize({ viewport, width, isFixed: false, at })],
    });
  }
  return [...images.values()];
}

function parsed(line: string): unknown {
  // Most damage shows at the ends of a line, and an exception for each would slow the start.
  if (!/^(\[".*\]|\{".*\})$/s.test(line.trim())) return undefined;
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** A damaged line, such as one that a crash cut short, gives an empty result. */
export function readLine(text: string): Line {
  const json = parsed(text);
  if (Array.isArray(json)) {
    const { data } = sourceLine.safeParse(json);
    return data ? { clears: data[0], images: fromVersion1(data) } : {};
  }
  const { data: image } = imageLine.safeParse(json);
  const byViewport = (a: LearnedSize, b: LearnedSize): number => a.viewport - b.viewport;
  if (image) return { images: [{ ...image, sizes: image.sizes.map(sizeIn).sort(byViewport) }] };
  const { data: slot } = slotLine.safeParse(json);
  if (!slot) return { summary: summaryLine.safeParse(json).data };
  return {
    slot: { ...slot, rooms: slot.rooms.map(([row, shape]) => ({ ...sizeIn(row), shape })).sort(byViewport) },
  };
}
