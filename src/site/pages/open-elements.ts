import { decodeHTMLAttribute } from 'entities/decode';

import { MAX_STEPS, type SlotPath, stepsOf } from '../../slots.js';

interface OpenElement {
  readonly name: string;
  /** The `class` attribute as written, not yet decoded. */
  readonly className: string;
}

const BLOCKS = new Set(
  `address article aside blockquote center details dialog dir div dl dd dt fieldset figcaption figure footer form
  h1 h2 h3 h4 h5 h6 header hgroup hr li main menu nav ol p pre search section summary table ul`.split(/\s+/),
);

/** A start tag closes the nearest of `closes`, unless one of `stopsAt` is nearer. */
const IMPLIED_ENDS = new Map(
  Object.entries({
    li: { closes: ['li'], stopsAt: ['ul', 'ol', 'menu'] },
    dd: { closes: ['dd', 'dt'], stopsAt: ['dl'] },
    dt: { closes: ['dd', 'dt'], stopsAt: ['dl'] },
    td: { closes: ['td', 'th'], stopsAt: ['table'] },
    th: { closes: ['td', 'th'], stopsAt: ['table'] },
    tr: { closes: ['tr'], stopsAt: ['table'] },
    tbody: { closes: ['thead', 'tbody'], stopsAt: ['table'] },
    tfoot: { closes: ['thead', 'tbody'], stopsAt: ['table'] },
    a: { closes: ['a'], stopsAt: ['td', 'th'] },
  }),
);
const PARAGRAPH = { closes: ['p'], stopsAt: ['td', 'th', 'button'] };

/** A slot's name repeats all its ancestors' classes. Past this much text an image gets no slot, to bound the cost. */
const MAX_CLASS_TEXT = 16_000;

function textOf(written: string): string {
  const text = /[\x80-\xff]/.test(written) ? Buffer.from(written, 'latin1').toString() : written;
  return text.includes('&') ? decodeHTMLAttribute(text) : text;
}

/**
 * The elements that are open at a place in a page's body. It follows the usual ways of leaving an end tag out, and not
 * all of a browser's repairs. Where the two differ, an image only misses its slot.
 */
export class OpenElements {
  private readonly open: OpenElement[] = [{ name: 'body', className: '' }];
  /** Counts the open elements that are too deep for a slot. They are not stored, so deep nesting costs no more time. */
  private deeper = 0;
  private paragraphs = 0;

  get isInParagraph(): boolean {
    return this.paragraphs > 0;
  }

  get isInPicture(): boolean {
    return this.deeper === 0 && this.open.at(-1)?.name === 'picture';
  }

  start(name: string, className: string, isEmpty: boolean): void {
    if (name === 'body' && this.open.length === 1) this.open[0] = { name, className };
    if (name === 'body' || name === 'html' || name === 'head') return;
    if (this.deeper === 0) {
      if (this.paragraphs > 0 && BLOCKS.has(name)) this.closeImplied(PARAGRAPH);
      const implied = IMPLIED_ENDS.get(name);
      if (implied) this.closeImplied(implied);
    }
    if (isEmpty) return;
    if (this.open.length >= MAX_STEPS - 1) this.deeper++;
    else {
      this.open.push({ name, className });
      if (name === 'p') this.paragraphs++;
    }
  }

  end(name: string): void {
    if (this.deeper > 0) this.deeper--;
    else {
      let at = this.open.length - 1;
      while (at > 0 && this.open[at]?.name !== name) at--;
      if (at > 0) this.closeFrom(at);
    }
  }

  /** The slot of an image at this place: a cheap cache key, and a function that works out the full path. */
  slotOf(tag: string, className: string): [name: string, pathOf: () => SlotPath] | undefined {
    if (this.deeper > 0) return undefined;
    const all = [...this.open, { name: tag, className }];
    if (all.reduce((sum, one) => sum + one.name.length + one.className.length, 0) > MAX_CLASS_TEXT)
      return undefined;
    return [
      all.map((one) => `${one.name}"${one.className}`).join('"'),
      () => all.flatMap((one) => stepsOf(one.name, textOf(one.className))),
    ];
  }

  private closeImplied({ closes, stopsAt }: typeof PARAGRAPH): void {
    for (let at = this.open.length - 1; at > 0; at--) {
      const name = this.open[at]?.name ?? '';
      if (closes.includes(name)) this.closeFrom(at);
      if (closes.includes(name) || stopsAt.includes(name)) return;
    }
  }

  private closeFrom(at: number): void {
    while (this.open.length > at) if (this.open.pop()?.name === 'p') this.paragraphs--;
  }
}
