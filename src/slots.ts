// A slot is a place in a template where an image goes. This is how the server and the page script both name one. It is pure.
import { hashOf } from './drawn-size.js';

/** One element on the way from the body to an image: hashes of its tag, and then of its classes. */
export type Step = readonly number[];

/** The steps from the body down to the `<img>` itself. */
export type SlotPath = readonly Step[];

/** What one page view says of one slot. */
export interface SlotSighting {
  readonly path: SlotPath;
  readonly room?: {
    readonly width: number;
    readonly shape: string;
    readonly isFixed: boolean;
    readonly followsWidth: boolean;
  };
  readonly isWhole?: boolean;
  readonly isLargest?: boolean;
  readonly isLate?: boolean;
}

export const MAX_STEPS = 48;
export const MAX_CLASSES = 12;
export const MAX_REPORT_SLOTS = 20;

/** These name one page's content, or a state that scripts change. Any other that varies only makes a match less exact. */
const VARYING =
  /\d{3}|(id|post|page|image|item|product|node|term)[-_]?\d|^(category|tag|author|product_\w+|is|has|js|no|lazy\w*)(-|$)|^(active|current|first|last|odd|even|loaded)$/;

function shortHash(text: string): number {
  return (hashOf(text) >> 1) & 0xffff;
}

/** There is none for a `<tbody>`, which browsers add by themselves. */
export function stepsOf(tag: string, className: string): Step[] {
  const classes = className.split(/\s+/).filter((name) => name !== '' && !VARYING.test(name));
  return tag === 'tbody' ? [] : [[tag, ...classes.sort().slice(0, MAX_CLASSES)].map(shortHash)];
}

/** An image with a list of its own, or a width of its own, is sized in another way than one without. */
export function imageTag(hasOwnList: boolean, statesWidth: boolean): string {
  return `img${hasOwnList ? ' srcset' : ''}${statesWidth ? ' width' : ''}`;
}

const INLINE_WIDTH = /(?:^|;)\s*width\s*:\s*([\d.]+)px/i;

export function hasInlineWidth(style: string | null | undefined): boolean {
  return INLINE_WIDTH.test(style ?? '');
}

/** The pixels across that an `<img>` asks for in its `style` or its `width`, or 0. */
export function ownWidthOf(style: string | null | undefined, width: string | null | undefined): number {
  return Number(INLINE_WIDTH.exec(style ?? '')?.[1] ?? /^\s*(\d+)(px)?\s*$/.exec(width ?? '')?.[1]) || 0;
}

/**
 * A slot's shape says how its box's height counts. `c75` is a box 75% as tall as it is wide, which the image covers, and
 * `f75` one that it fits inside. With none, the height follows the image.
 */
export const SHAPE = /^([cf]\d{1,4})?$/;

/** How wide an image of this width over height is drawn, as a share of its slot's width. */
export function shareOf(shape: string, ratio: number): number {
  // A box with no height would give a width of 0, which no candidate can have.
  const height = Math.max(1, Number(shape.slice(1)));
  return shape ? (shape.startsWith('c') ? Math.max : Math.min)(1, (ratio * height) / 100) : 1;
}
