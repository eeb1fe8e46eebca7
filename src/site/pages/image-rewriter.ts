import { imageTag, ownWidthOf } from '../../slots.js';
import { attributeOf, isOff, isProgram, tagAt, type Token, tokenAt, urlsOf } from './html-tokens.js';
import { insertionsFor, isEditable } from './image-attributes.js';
import { OpenElements } from './open-elements.js';
import { isImagePreload, OwnPreload, type Piece } from './own-preloads.js';
import type { Editor, ImageTag } from './page-editor.js';

/** An `<img>` inside one of these is not loaded as part of the page, so it is left alone. */
const AREAS = new Set(['template', 'svg', 'math', 'select']);
/** In these, a browser may read a style or a title as markup. */
const FOREIGN = ['svg', 'math', 'select', 'template'];
const VOID = new Set('area base br col embed hr img input link meta source track wbr'.split(' '));
const NOT_MARKUP = 'script title style noscript noframes noembed textarea iframe xmp plaintext'.split(' ');

const PLAIN_NAME = `(?!(?:${['img', 'source', 'base', 'link', ...AREAS, ...NOT_MARKUP].join('|')})[\\s/>])[a-z][a-z\\d-]*`;
const PLAIN_ATTRIBUTES =
  `(?:[ \\t\\r\\n]+(?!contenteditable|data-rightsize|style="[^"]*url|style=[^"]|class[^=]|class=[^"])` +
  `[a-z_:@][\\w:.@-]*(?:="[^"]*"|='[^']*'|=[\\w#.:-]+(?=[ >]))?){0,50} ?\\/?>`;

/** Most of a page is text, and tags that say no more here than their name and class. These need no tokenizer. */
const PLAIN_TAG = new RegExp(`[^<]*<(\\/?)(${PLAIN_NAME})(${PLAIN_ATTRIBUTES})`, 'iy');
const CLASS = /^(?:"[^"]*"|'[^']*'|[^"'])*?\sclass="([^"]*)"/i;

/** Attributes with no `(` in their values, so that no style among them can hold a `url()`. */
const SKIPPED_ATTRIBUTES = `(?:[ \\t\\r\\n]+[a-z_:@][\\w:.@-]*(?:="[^"(]*")?){0,50}>`;

/** Matches a run of shallow, closed elements with no image in them. They are in no slot's path, so they are skipped. */
function closedElements(name: string): RegExp {
  const element = (level: number): string =>
    `<(${name})${SKIPPED_ATTRIBUTES}[^<]*${level < 3 ? `(?:${element(level + 1)}[^<]*){0,20}` : ''}<\\/\\${level}>`;
  return new RegExp(`(?:[^<]*${element(1)}){1,100}`, 'y');
}

const CLOSED = closedElements(
  'a|li|p|div|span|td|tr|ul|h[1-6]|b|i|em|strong|code|small|time|button|label|dd|dt|th',
);
/** Inside a `<p>`, only inline elements are skipped, since a block's start tag would close the paragraph. */
const CLOSED_INLINE = closedElements('a|b|i|em|strong|span|code|small|time');

/** Content with no markup but one CDATA section. The lookahead avoids backtracking to every `]]>`. */
const PLAIN_CONTENT = /^[^<]*(<!\[CDATA\[(?=[^<]*\]\]>)[^<]*)?<\/[^<]*$/;

/** What takes the place of the text from `at` to `end`. */
type Change = readonly [at: number, end: number, by: string | OwnPreload];

/** A tag, and where it starts. */
type Placed = readonly [tag: Token, at: number];

const MAX_SOURCES = 20;

/** The tags from a `<source>` to its `<img>`. Gives `[]` if no `<img>` follows, and `undefined` if the text ends first. */
function pictureFrom(text: string, first: Placed): Placed[] | undefined {
  const tags = [first];
  for (let at = first[0].end; tags.length <= MAX_SOURCES;) {
    const token = tokenAt(text, at);
    if (!token) return undefined;
    if (token.kind === 'start' && (token.name === 'source' || token.name === 'img'))
      tags.push([token, text.indexOf('<', at)]);
    else if (token.kind !== 'comment' && !(token.kind === 'end' && token.name === 'source')) break;
    if (token.name === 'img') return tags;
    at = token.end;
  }
  return [];
}

/** An unfinished element is read again with each chunk. After this many reread bytes, the rest is left alone. */
const MAX_REREAD_BYTES = 32 * 1024 ** 2;

/**
 * Adds learned sizes and priorities to the `<img>` tags in what follows the script. It holds back only an unfinished
 * tag, comment or script. Text is read as Latin-1, which keeps every byte.
 */
export class ImageRewriter {
  /** Set where the rest cannot be read with certainty. */
  isDone = false;
  private held = '';
  private rereadBytes = 0;
  private readonly elements = new OpenElements();
  /** Areas: open elements whose images are left alone. For each tag name, the depth to which it is nested. */
  private readonly areas = new Map<string, number>();

  constructor(
    private readonly editor: Editor,
    private readonly hasBase: boolean,
    /** A tag that is still to go before the page's first script. */
    private beforeScripts?: string,
  ) {}

  push(chunk: Buffer): Piece[] {
    if (this.isDone) return [chunk];
    this.rereadBytes += this.held.length;
    const text = this.held + chunk.toString('latin1');
    const [changes, readTo] = this.read(text);
    const end = this.rereadBytes > MAX_REREAD_BYTES ? this.stop(text) : readTo;
    const isUnchanged = changes.length === 0 && this.held === '';
    this.held = text.slice(end);
    if (isUnchanged) return [chunk.subarray(0, end)];
    const pieces: Piece[] = [];
    let [result, from] = ['', 0];
    for (const [at, changeEnd, by] of changes) {
      result += text.slice(from, at);
      from = changeEnd;
      if (typeof by === 'string') result += by;
      else {
        pieces.push(Buffer.from(result, 'latin1'), by);
        result = '';
      }
    }
    return [...pieces, Buffer.from(result + text.slice(from, end), 'latin1')];
  }

  /** Appends the editor's summary as a comment, which is safe only if the page has ended between two tags. */
  end(): Buffer {
    const added = this.held === '' && this.areas.size === 0 ? this.editor.summary() : '';
    this.isDone = true;
    return Buffer.from(this.held + added, 'latin1');
  }

  private stop(text: string): number {
    this.isDone = true;
    return text.length;
  }

  private read(text: string): [Change[], readTo: number] {
    const changes: Change[] = [];
    let at = 0;
    while ((at = text.indexOf('<', this.skipPlain(text, at))) >= 0) {
      const token = tokenAt(text, at);
      if (this.isAmbiguous(text, at, token)) return [changes, this.stop(text)];
      if (!token) return [changes, at];
      // A picture's sources get the sizes of its `<img>`, which comes after them.
      const isSource = token.name === 'source' && token.kind === 'start' && this.elements.isInPicture;
      const tags: Placed[] | undefined = isSource ? pictureFrom(text, [token, at]) : [[token, at]];
      if (!tags) return [changes, at];
      const [last = token] = tags.at(-1) ?? [];
      if (this.beforeScripts && this.areas.size === 0 && isProgram(last)) {
        changes.push([at, at, this.beforeScripts]);
        this.beforeScripts = undefined;
      }
      if (last.kind === 'start') changes.push(...this.readStart(last, tags, text));
      this.follow(last, text);
      at = last.end;
    }
    return [changes, text.length];
  }

  /** Gives the end of the plain tags that start at `from`. */
  private skipPlain(text: string, from: number): number {
    const { elements, areas } = this;
    for (const name of areas.keys()) if (!AREAS.has(name)) return from;
    const isFollowed = areas.size === 0;
    for (let at = from; ; at = PLAIN_TAG.lastIndex) {
      const closed = elements.isInParagraph ? CLOSED_INLINE : CLOSED;
      for (closed.lastIndex = at; closed.test(text);) at = closed.lastIndex;
      PLAIN_TAG.lastIndex = at;
      const [, slash, written, attributes = ''] = PLAIN_TAG.exec(text) ?? [];
      if (written === undefined) return at;
      const name = written.toLowerCase();
      if (isFollowed && slash) elements.end(name);
      else if (isFollowed)
        elements.start(
          name,
          attributes.length > 8 ? (CLASS.exec(attributes)?.[1] ?? '') : '',
          VOID.has(name),
        );
    }
  }

  private isAmbiguous(text: string, at: number, token: Token | undefined): boolean {
    if (token?.kind === 'unreadable' || token?.name === 'plaintext') return true;
    if (token?.name === 'base' && !this.hasBase) return true;
    if (this.areas.size === 0 || !FOREIGN.some((name) => this.areas.has(name))) return false;
    if (text.startsWith('<![', at)) return true;
    const tag = token ? undefined : tagAt(text, at);
    // In SVG, `<title/>` has no end tag to wait for.
    const contentAt = token?.contentAt ?? (tag?.kind === 'start' ? tag.end : undefined);
    if (contentAt === undefined) return false;
    return (
      text[contentAt - 2] === '/' ||
      (token !== undefined && !PLAIN_CONTENT.test(text.slice(contentAt, token.end)))
    );
  }

  /** Tracks the open elements. Those inside `areas` are not tracked, since no image there has a slot. */
  private follow(token: Token, text: string): void {
    const { kind, name = '', contentAt, end } = token;
    const { areas, elements } = this;
    const depth = areas.get(name) ?? 0;
    if (kind === 'end' && areas.size === 0) elements.end(name);
    else if (kind === 'end' && name !== 'body' && name !== 'html') {
      if (depth > 1) areas.set(name, depth - 1);
      else areas.delete(name);
    }
    if (kind !== 'start') return;
    const isEmpty =
      VOID.has(name) ||
      contentAt !== undefined ||
      (/^(svg|math)$/.test(name) && /["'\sgh]\/>$/i.test(text.slice(end - 3, end)));
    if (!isEmpty && (depth > 0 || AREAS.has(name) || isOff(token))) areas.set(name, depth + 1);
    else if (areas.size === 0) elements.start(name, token.attributes?.get('class') ?? '', isEmpty);
  }

  /** `tags` has just `tag`, or for a picture its `<source>` tags and then `tag`. */
  private readStart(tag: Token, tags: readonly Placed[], text: string): Change[] {
    const { name, attributes, end } = tag;
    const [, at = 0] = tags.at(-1) ?? [];
    const style = name === 'style' ? text.slice(at, end) : attributeOf(tag, 'style');
    if (style) this.editor.noteStyle(style);
    if (name === 'link') this.editor.noteLink(tag);
    if (name === 'link' && this.areas.size === 0 && isImagePreload(tag)) {
      const preload = new OwnPreload(text.slice(at, end));
      this.editor.notePreload(preload);
      return [[at, end, preload]];
    }
    if (
      name !== 'img' ||
      this.areas.size > 0 ||
      attributes?.has('usemap') ||
      attributes?.has('ismap') ||
      isOff(tag)
    )
      return [];
    const ownWidth = ownWidthOf(style, attributes?.get('width'));
    const describe = ([one, itsPlace]: Placed): ImageTag => ({
      src: one === tag ? urlsOf(one, 'src') : undefined,
      srcset: urlsOf(one, 'srcset'),
      sizes: attributeOf(one, 'sizes'),
      ownWidth: (one !== tag && ownWidthOf('', one.attributes?.get('width'))) || ownWidth,
      ratio: Number(one.attributes?.get('width')) / Number(one.attributes?.get('height')) || undefined,
      isEditable: !one.attributes?.has('data-srcset') && isEditable(one, text, itsPlace),
    });
    const edits = this.editor.editsFor({
      tags: tags.map(describe),
      slot: this.elements.slotOf(
        imageTag(attributes?.has('srcset') === true, ownWidth > 0),
        attributes?.get('class') ?? '',
      ),
      needsCookies: attributes?.get('crossorigin') === 'use-credentials',
    });
    return tags.flatMap(([one, itsPlace], index) =>
      insertionsFor(edits[index] ?? {}, one, text, itsPlace).map(([place, added]): Change => [
        place,
        place,
        added,
      ]),
    );
  }
}
