import { attributeOf, isOff, quotedValueAt, tagAt, type Token, tokenAt } from './html-tokens.js';
import type { ImageEdit } from './learned-page.js';

/** An `<img>` in one of these is not the page's to load, or has its source chosen for it. */
const AREAS = new Set(['template', 'picture', 'svg', 'math', 'select']);
/** In these, a browser may read a style or a title as markup. */
const FOREIGN = ['svg', 'math', 'select', 'template'];
const VOID = new Set('area base br col embed hr img input link meta source track wbr'.split(' '));
const NOT_MARKUP = 'script title style noscript noframes noembed textarea iframe xmp plaintext'.split(' ');

/** Most of a page is text and plain tags that mean nothing here, and one match passes over many of them. */
const UNREMARKABLE = new RegExp(
  `(?:[^<]+|<\\/?(?!(?:${['img', 'base', ...AREAS, ...NOT_MARKUP].join('|')})[\\s/>])[a-z][a-z\\d-]*` +
    `(?:[ \\t\\r\\n]+(?!contenteditable|data-rightsize)[a-z_:@][\\w:.@-]*(?:="[^"]*"|='[^']*'|=[\\w#.:-]+(?=[ >]))?){0,50} ?\\/?>){1,500}`,
  'iy',
);
const PLAIN_CONTENT = /^[^<]*(<!\[CDATA\[[^<]*\]\]>[^<]*)?<\/[^<]*$/;
const HAS_WIDTHS = /\s\d+w\s*(,|$)/;

/** An unfinished element is read again with each chunk. Past this much of that, the rest is left alone. */
const MAX_REREAD_BYTES = 32 * 1024 ** 2;

/** Tells the script where a page's own `sizes` begin. */
const BEFORE_OWN = ',\t';

type Insertion = readonly [at: number, text: string];

/**
 * Adds `srcset` and `sizes` to the `<img>` tags in what follows the script. It only ever inserts, and holds back only an
 * unfinished tag, comment or script. Text is read as Latin-1, which keeps every byte.
 */
export class ImageRewriter {
  /** Set where the rest cannot be read with certainty. */
  isDone = false;
  addedBytes = 0;
  private held = '';
  private rereadBytes = 0;
  /** The elements that are open and whose images are left alone, with how many of that name are open within each. */
  private readonly open = new Map<string, number>();

  constructor(
    private readonly editFor: (src: string) => ImageEdit,
    private readonly hasBase: boolean,
  ) {}

  push(chunk: Buffer): Buffer {
    if (this.isDone) return chunk;
    this.rereadBytes += this.held.length;
    const text = this.held + chunk.toString('latin1');
    const [insertions, readTo] = this.read(text);
    const end = this.rereadBytes > MAX_REREAD_BYTES ? this.stop(text) : readTo;
    const isUnchanged = insertions.length === 0 && this.held === '';
    this.held = text.slice(end);
    if (isUnchanged) return chunk.subarray(0, end);
    let [result, from] = ['', 0];
    for (const [at, added] of insertions) {
      result += text.slice(from, at) + added;
      from = at;
      this.addedBytes += added.length;
    }
    return Buffer.from(result + text.slice(from, end), 'latin1');
  }

  end(): Buffer {
    this.isDone = true;
    return Buffer.from(this.held, 'latin1');
  }

  private stop(text: string): number {
    this.isDone = true;
    return text.length;
  }

  private read(text: string): [Insertion[], readTo: number] {
    const insertions: Insertion[] = [];
    let at = 0;
    while (at < text.length) {
      UNREMARKABLE.lastIndex = at;
      if (this.maySkip() && UNREMARKABLE.test(text)) at = UNREMARKABLE.lastIndex;
      else if (text[at] !== '<') at = (text.indexOf('<', at) + 1 || text.length + 1) - 1;
      else {
        const token = tokenAt(text, at);
        if (this.isAmbiguous(text, at, token)) return [insertions, this.stop(text)];
        if (!token) break;
        const insertion = token.kind === 'start' && token.name === 'img' && this.insertionFor(token, text, at);
        if (insertion) insertions.push(insertion);
        this.follow(token, text);
        at = token.end;
      }
    }
    return [insertions, at];
  }

  private maySkip(): boolean {
    return this.open.size === 0 || [...this.open.keys()].every((name) => AREAS.has(name));
  }

  private isAmbiguous(text: string, at: number, token: Token | undefined): boolean {
    if (token?.kind === 'unreadable' || token?.name === 'plaintext') return true;
    if (token?.name === 'base' && !this.hasBase) return true;
    if (this.open.size === 0 || !FOREIGN.some((name) => this.open.has(name))) return false;
    if (text.startsWith('<![', at)) return true;
    const tag = token ? undefined : tagAt(text, at);
    // In a drawing, `<title/>` has no end tag to wait for.
    const contentAt = token?.contentAt ?? (tag?.kind === 'start' ? tag.end : undefined);
    if (contentAt === undefined) return false;
    return text[contentAt - 2] === '/' || (token !== undefined && !PLAIN_CONTENT.test(text.slice(contentAt, token.end)));
  }

  private follow(token: Token, text: string): void {
    const { kind, name = '', contentAt, end } = token;
    const depth = this.open.get(name) ?? 0;
    if (kind === 'end' && name !== 'body' && name !== 'html') {
      if (depth > 1) this.open.set(name, depth - 1);
      else this.open.delete(name);
    }
    const isEmpty = VOID.has(name) || contentAt !== undefined || (/^(svg|math)$/.test(name) && /["'\sgh]\/>$/i.test(text.slice(end - 3, end)));
    if (kind === 'start' && !isEmpty && (depth > 0 || AREAS.has(name) || isOff(token))) this.open.set(name, depth + 1);
  }

  private insertionFor(tag: Token, text: string, at: number): Insertion | undefined {
    const { attributes = new Map<string, string>() } = tag;
    const src = attributeOf(tag, 'src');
    if (!src || this.open.size > 0 || attributes.has('usemap') || attributes.has('ismap') || isOff(tag))
      return undefined;
    const edit = this.editFor(/[\x80-\xff]/.test(src) ? Buffer.from(src, 'latin1').toString() : src);
    const [srcset, sizes] = [attributes.get('srcset'), attributes.get('sizes')];
    // After the name is the one place where an attribute cannot run into another.
    const afterName = at + '<img'.length;
    if (srcset === undefined)
      return edit.attributes && sizes === undefined && !attributes.has('data-srcset')
        ? [afterName, edit.attributes]
        : undefined;
    if (!edit.sizesBeforeOwn || !HAS_WIDTHS.test(srcset) || /^\s*auto/i.test(sizes ?? '')) return undefined;
    if (sizes === undefined) return [afterName, ` sizes="${edit.sizesBeforeOwn}${BEFORE_OWN}100vw"`];
    const valueAt = quotedValueAt(text, at, 'sizes');
    return valueAt === undefined ? undefined : [valueAt, edit.sizesBeforeOwn + BEFORE_OWN];
  }
}
