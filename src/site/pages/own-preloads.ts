// A page's own preload of an image must get the same candidates as that image, or the browser downloads two files.
// React 19 writes one for every `<img>` that is not lazy, in the head or in a `Link` header.
import { type Attributes, openTag } from '../../markup/html.js';
import { attributeOf, type Token, tokenAt } from './html-tokens.js';
import { insertionsFor, withInsertions } from './image-attributes.js';
import type { ImageEdit } from './image-edit.js';

export function isImagePreload(tag: Token): boolean {
  return (
    tag.kind === 'start' &&
    tag.name === 'link' &&
    attributeOf(tag, 'as')?.toLowerCase() === 'image' &&
    /preload/i.test(attributeOf(tag, 'rel') ?? '')
  );
}

/** A preload `<link>` that the page wrote. It is held back until the image that it names has been seen. */
export class OwnPreload {
  readonly tag: Token;
  /** The tag's length before any edit. */
  readonly length: number;
  /** Once this is false, the tag is on its way to the visitor and cannot change. */
  isWaiting = true;

  /** `text` is the tag's bytes as Latin-1, with any spaces before it. */
  constructor(public text: string) {
    this.length = text.length;
    this.tag = tokenAt(text, 0) ?? { kind: 'text', end: text.length };
  }

  /** Ends the wait, and gives the tag the same `edit` as its image. With no edit, the tag is sent as the page wrote it. */
  settle(edit?: ImageEdit): void {
    const { tag, text } = this;
    if (edit && this.isWaiting)
      this.text = withInsertions(text, insertionsFor(edit, tag, text, text.indexOf('<')));
    this.isWaiting = false;
  }
}

export type Piece = Buffer | OwnPreload;

/** Keeps a page's bytes in order, and holds back all that follows a preload which is still waiting. */
export class PreloadQueue {
  heldBytes = 0;
  sentBytes = 0;
  private readonly held: Piece[] = [];

  get isWaiting(): boolean {
    return this.held.length > 0;
  }

  /** Gives what can be sent. Unless `mayWait`, that is everything. */
  pass(pieces: readonly Piece[], mayWait: boolean): Buffer[] {
    const { held } = this;
    for (const piece of pieces) {
      held.push(piece);
      if (Buffer.isBuffer(piece)) this.heldBytes += piece.length;
    }
    const waitingAt = mayWait ? held.findIndex((one) => !Buffer.isBuffer(one) && one.isWaiting) : -1;
    return held.splice(0, waitingAt < 0 ? held.length : waitingAt).map((piece) => {
      if (Buffer.isBuffer(piece)) this.heldBytes -= piece.length;
      else piece.settle();
      const bytes = Buffer.isBuffer(piece) ? piece : Buffer.from(piece.text, 'latin1');
      this.sentBytes += bytes.length;
      return bytes;
    });
  }
}

const HEADER_LINK = /<([^>]*)>((?:\s*;\s*[\w*-]+(?:\s*=\s*(?:"[^"]*"|[^\s;,]*))?)*)\s*,?\s*/g;
const PARAMETER = /([\w*-]+)(?:\s*=\s*(?:"([^"]*)"|([^\s;,]*)))?/g;

/**
 * Takes out of a `Link` header the image preloads that `maySize` accepts, since headers are sent before the image is
 * seen. They are returned as `tags` for the end of the head. `kept` has the URLs of the image preloads that stay.
 */
export function splitLinkHeader(
  header: string,
  pageUrl: string,
  maySize: (href: string) => boolean,
): { header: string | undefined; tags: string[]; kept: string[] } {
  const [tags, kept]: [string[], string[]] = [[], []];
  const rest = header.replace(HEADER_LINK, (whole, written: string, parameters: string) => {
    const attributes: Attributes = Object.fromEntries(
      [...parameters.matchAll(PARAMETER)].map(([, name = '', quoted, bare]) => [
        name.toLowerCase(),
        quoted ?? bare ?? '',
      ]),
    );
    if (attributes.rel !== 'preload' || attributes.as !== 'image') return whole;
    const href = written.startsWith('/') ? written : (URL.parse(written, pageUrl)?.href ?? '');
    const isPlain = Object.keys(attributes).every((name) => /^[a-z]+$/.test(name) && !name.startsWith('on'));
    if (!isPlain || !/^[ -~]*$/.test(whole) || !(attributes.imagesrcset ?? maySize(href))) {
      kept.push(href);
      return whole;
    }
    tags.push(openTag('link', { ...attributes, href: written ? href : undefined }));
    return '';
  });
  return { header: tags.length === 0 ? header : rest.replace(/[\s,]+$/, '') || undefined, tags, kept };
}
