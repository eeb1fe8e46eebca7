import { outputSize, scaleSize, turnedSize } from '../../../plan/geometry.js';
import type { Plan, Steps } from '../../../plan/plan.js';
import type { Geometry, Region, Size } from '../../../plan/request.js';
import type { SourceInfo } from '../../../plan/source-info.js';

/** Enough for the page's dialog on a dense screen. A lossless file of more is slow to make and to send. */
const MAX_SIDE = 2048;

function scaleGeometry({ scaled, window, canvas }: Geometry, factor: number): Geometry {
  const whole = scaleSize(scaled, factor);
  const offset = (at: number, room: number): number => Math.max(0, Math.min(Math.round(at * factor), room));
  const placed = (region: Region, inner: Size, outer: Size): Region => ({
    ...scaleSize(region, factor),
    left: offset(region.left, outer.width - inner.width),
    top: offset(region.top, outer.height - inner.height),
  });
  const kept = window ? scaleSize(window, factor) : whole;
  return {
    scaled: whole,
    window: window && ('search' in window ? { ...window, ...kept } : placed(window, kept, whole)),
    canvas: canvas && placed(canvas, kept, scaleSize(canvas, factor)),
  };
}

function losslessPlan(steps: Steps): Plan {
  const encoding = { format: 'png', candidates: [], graphic: false } as const;
  return { kind: 'render', steps, animated: false, encoding, sourceWillDo: false };
}

/** Whether a variant that is the source's own bytes needs converting before a browser can show it. */
export function needsConverting(plan: Plan, { type }: SourceInfo): boolean {
  return plan.kind !== 'render' && (type === 'tiff' || type === 'heic' || type === 'jxl');
}

/** A plan for the source as a browser can show it, without loss or effects, and framed as `sent` is so that they line up. */
export function sourcePlan(sent: Plan, info: SourceInfo): Plan {
  if (sent.kind !== 'render') {
    const factor = Math.min(1, MAX_SIDE / Math.max(info.width, info.height));
    return needsConverting(sent, info)
      ? losslessPlan({ geometry: { scaled: scaleSize(info, factor) } })
      : sent;
  }
  const { crop, trim, flip, flop, rotate, geometry, background } = sent.steps;
  const { width, height } = outputSize(geometry);
  const toFullSize = turnedSize(crop ?? info, rotate).width / geometry.scaled.width;
  const factor = Math.max(1, Math.min(toFullSize, MAX_SIDE / Math.max(width, height)));
  return losslessPlan({
    crop,
    trim,
    flip,
    flop,
    rotate,
    geometry: scaleGeometry(geometry, factor),
    background,
  });
}
