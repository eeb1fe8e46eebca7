import { attributeOf, isOff, tagAt, type Token, tokenAt, valueAt } from './html-tokens.js';
import type { ImageEdit } from './learned-page.js';
import type { Editor } from './page-editor.js';

/** An `<img>` in one of these is not the page's to load, or has its source chosen for it. */
const AREAS = new Set(['template', 'picture', 'svg', 'math', 'select']);
/** In these, a browser may read a style or a title as markup. */
const FOREIGN = ['svg', 'math', 'select', 'template'];
const VOID = new Set('area base br col embed hr img input link meta source track wbr'.split(' '));
const NOT_MARKUP = 'script title style noscript noframes noembed textarea iframe xmp plaintext'.split(' ');

/** Most of a page is text and plain tags that mean nothing here, and one match passes over many of them. */
const UNREMARKABLE = new RegExp(
  `(?:[^<]+|<\\/?(?!(?:${['img', 'base', ...AREAS, ...NOT_MARKUP].join('|')})[\\s/>])[a-z][a-z\\d-]*` +
    `(?:[ \\t\\r\\n]+(?!contenteditable|data-rightsize|style)[a-z_:@][\\w:.@-]*(?:="[^"]*"|='[^']*'|=[\\w#.:-]+(?=[ >]))?){0,50} ?\\/?>){1,500}`,
  'iy',
);
const PLAIN_CONTENT = /^[^<]*(<!\[CDATA\[[^<]*\]\]>[^<]*)?<\/[^<]*$/;
const IS_AUTO = /^\s*auto/i;
const HAS_WIDTHS = /\s\d+w\s*(,|$)/;

/** An unfinished element is read again with each chunk. Past this much of that, the rest is left alone. */
const MAX_REREAD_BYTES = 32 * 1024 ** 2;

/** Tells the script where a page's own `sizes` begin. */
const BEFORE_OWN = ',\t';

/**
 * The inline script takes these off once the first screen has loaded. The capitals tell it which are ours, and keep a
 * page's own lazy loader from selecting the image.
 */
const GIVES_WAY = ' fetchpriority="low" loading="LAZY"';

type Insertion = readonly [at: number, text: string, replacedLength?: number];

/** After the name is the one place where an attribute cannot run into another. */
const AFTER_NAME = '<img'.length;

/** The page's own `fetchpriority` and `loading` stand, except that the largest image is never lazy. */
function priorityEdits(
  { priority }: ImageEdit,
  { attributes }: Token,
  text: string,
  at: number,
  isSized: boolean,
): Insertion[] {
  const [hasOwn, loading] = [attributes?.has('fetchpriority'), attributes?.get('loading')];
  if (priority !== 'high')
    return priority && !hasOwn && loading === undefined ? [[at + AFTER_NAME, GIVES_WAY]] : [];
  // The script tells this from the page's own by what follows it, should an editor open on the image.
  const high = ` fetchpriority="high"${isSized ? '' : ' data-rightsize="largest"'}`;
  const edits: Insertion[] = hasOwn ? [] : [[at + AFTER_NAME, high]];
  const lazy =
    loading?.toLowerCase() === 'lazy' && !attributes?.has('data-src')
      ? valueAt(text, at, 'loading')
      : undefined;
  // `sizes="auto"` works only on a lazy image.
  return lazy && !IS_AUTO.test(attributes?.get('sizes') ?? '')
    ? [...edits, [lazy.at, 'EAGER', 'lazy'.length]]
    : edits;
}

function sizeEdits(edit: ImageEdit, { attributes }: Token, text: string, at: number): Insertion[] {
  const [srcset, sizes] = [attributes?.get('srcset'), attributes?.get('sizes')];
  if (srcset === undefined)
    return edit.attributes && sizes === undefined && !attributes?.has('data-srcset')
      ? [[at + AFTER_NAME, edit.attributes]]
      : [];
  if (!edit.sizesBeforeOwn || !HAS_WIDTHS.test(srcset) || IS_AUTO.test(sizes ?? '')) return [];
  if (sizes === undefined) return [[at + AFTER_NAME, ` sizes="${edit.sizesBeforeOwn}${BEFORE_OWN}100VW"`]];
  const own = valueAt(text, at, 'sizes');
  return own?.isQuoted ? [[own.at, edit.sizesBeforeOwn + BEFORE_OWN]] : [];
}

/**
 * Adds learned sizes and priorities to the `<img>` tags in what follows the script. It holds back only an unfinished
 * tag, comment or script. Text is read as Latin-1, which keeps every byte.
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
    private readonly editor: Editor,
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
    for (const [at, added, replacedLength = 0] of insertions) {
      result += text.slice(from, at) + added;
      from = at + replacedLength;
      this.addedBytes += added.length - replacedLength;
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
        if (token.kind === 'start' && token.name === 'img')
          insertions.push(...this.insertionsFor(token, text, at));
        const style = token.name === 'style' ? text.slice(at, token.end) : attributeOf(token, 'style');
        if (style) this.editor.noteStyle(style);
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
    return (
      text[contentAt - 2] === '/' ||
      (token !== undefined && !PLAIN_CONTENT.test(text.slice(contentAt, token.end)))
    );
  }

  private follow(token: Token, text: string): void {
    const { kind, name = '', contentAt, end } = token;
    const depth = this.open.get(name) ?? 0;
    if (kind === 'end' && name !== 'body' && name !== 'html') {
      if (depth > 1) this.open.set(name, depth - 1);
      else this.open.delete(name);
    }
    const isEmpty =
      VOID.has(name) ||
      contentAt !== undefined ||
      (/^(svg|math)$/.test(name) && /["'\sgh]\/>$/i.test(text.slice(end - 3, end)));
    if (kind === 'start' && !isEmpty && (depth > 0 || AREAS.has(name) || isOff(token)))
      this.open.set(name, depth + 1);
  }

  private insertionsFor(tag: Token, text: string, at: number): Insertion[] {
    const src = attributeOf(tag, 'src');
    if (
      !src ||
      this.open.size > 0 ||
      tag.attributes?.has('usemap') ||
      tag.attributes?.has('ismap') ||
      isOff(tag)
    )
      return [];
    const edit = this.editor.editFor(/[\x80-\xff]/.test(src) ? Buffer.from(src, 'latin1').toString() : src);
    const sizes = sizeEdits(edit, tag, text, at);
    const isSized = sizes.length > 0 && !tag.attributes?.has('srcset');
    return [...priorityEdits(edit, tag, text, at, isSized), ...sizes].sort((a, b) => a[0] - b[0]);
  }
}
