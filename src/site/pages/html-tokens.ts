// Reads tags by the rules of the HTML standard's tokenizer. Approximate parsers would put the script inside a comment
// or another script, and exact ones are slow: they build every inline style a character at a time.
import { decodeHTMLAttribute } from 'entities/decode';

export interface Token {
  readonly kind: 'start' | 'end' | 'doctype' | 'comment' | 'text' | 'unreadable';
  /** The tag's name, in lower case. */
  readonly name?: string;
  readonly attributes?: ReadonlyMap<string, string>;
  /** For an element whose content is not markup, such as a script: the offset where the content starts. */
  readonly contentAt?: number;
  /** The offset after the token. For an element with `contentAt`, that is after its end tag. */
  readonly end: number;
}

const SPACE = String.raw`\t\n\f\r `;
const SPACES = new RegExp(`[${SPACE}]*`, 'y');
const TAG_NAME = new RegExp(`<(/?)([a-z][^${SPACE}/>]*)`, 'iy');
const ATTRIBUTE = new RegExp(
  `[${SPACE}/]*(?:>|([^${SPACE}/>][^${SPACE}/>=]*)(?:[${SPACE}]*=[${SPACE}]*(?:"([^"]*)"?|'([^']*)'?|([^${SPACE}>]*)))?)`,
  'y',
);
const COMMENT = /<!--(?:-?>|[^]*?--!?>)|<(?!!--)[!?/][^>]*>/y;
const SCRIPT_MARK = new RegExp(`<!(?=--)|-->|</?script[${SPACE}/>]`, 'gi');
const TEXT_ENDS = new Map(
  ['title', 'style', 'noscript', 'noframes', 'noembed', 'textarea', 'iframe', 'xmp'].map((name) => [
    name,
    new RegExp(`</${name}[${SPACE}/>]`, 'gi'),
  ]),
);

const MAX_ATTRIBUTES = 200;

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

export function tagAt(text: string, at: number): Token | undefined {
  const [opening = '', slash, name = ''] = matchAt(TAG_NAME, text, at) ?? [];
  const attributes = new Map<string, string>();
  for (let [end, count] = [at + opening.length, 0]; count <= MAX_ATTRIBUTES; count++) {
    const [whole, key, double, single, bare] = matchAt(ATTRIBUTE, text, end) ?? [];
    if (whole === undefined) return undefined;
    end += whole.length;
    if (key === undefined)
      return { kind: slash ? 'end' : 'start', name: name.toLowerCase(), attributes, end };
    if (!attributes.has(key.toLowerCase())) attributes.set(key.toLowerCase(), double ?? single ?? bare ?? '');
  }
  return { kind: 'unreadable', end: at };
}

/** After `<!--`, a script may hold a whole script element, whose end tag is then not its own. */
function scriptEndAt(text: string, from: number): number | undefined {
  let depth: 'plain' | 'escaped' | 'nested' = 'plain';
  for (let mark = matchAt(SCRIPT_MARK, text, from); mark; mark = SCRIPT_MARK.exec(text)) {
    const sign = mark[0][1];
    if (sign === '/' && depth !== 'nested') return mark.index;
    if (sign === '-') depth = 'plain';
    else if (sign === '/' || (sign === '!' && depth === 'plain')) depth = 'escaped';
    else if (sign !== '!' && depth === 'escaped') depth = 'nested';
  }
  return undefined;
}

function withContent(tag: Token, text: string): Token | undefined {
  const pattern = TEXT_ENDS.get(tag.name ?? '');
  if (!pattern && tag.name !== 'script') return tag;
  const endAt = pattern ? matchAt(pattern, text, tag.end)?.index : scriptEndAt(text, tag.end);
  const endTag = endAt === undefined ? undefined : tagAt(text, endAt);
  return endTag?.kind === 'end' ? { ...tag, contentAt: tag.end, end: endTag.end } : endTag;
}

/** The next token after any spaces, or nothing if the text ends within it. */
export function tokenAt(text: string, from: number): Token | undefined {
  const at = from + (matchAt(SPACES, text, from)?.[0].length ?? 0);
  if (matchAt(TAG_NAME, text, at)) {
    const tag = tagAt(text, at);
    return tag?.kind === 'start' ? withContent(tag, text) : tag;
  }
  if (/^(<?$|<[!?/])/.test(text.slice(at, at + 2))) {
    const [comment] = matchAt(COMMENT, text, at) ?? [];
    if (comment === undefined) return undefined;
    return { kind: /^<!doctype/i.test(comment) ? 'doctype' : 'comment', end: at + comment.length };
  }
  const next = text.indexOf('<', at + 1);
  return { kind: 'text', end: next < 0 ? text.length : next };
}

/** Where an attribute's name and value are in the text. `at` is the offset of the tag. */
export function placeOf(
  text: string,
  at: number,
  name: string,
): { nameAt: number; valueAt: number; valueEnd: number; isQuoted: boolean } | undefined {
  let end = at + (matchAt(TAG_NAME, text, at)?.[0].length ?? 0);
  for (
    let found = matchAt(ATTRIBUTE, text, end);
    found?.[1] !== undefined;
    found = matchAt(ATTRIBUTE, text, end)
  ) {
    const [whole, key, double, single, bare] = found;
    const [value, nameAt] = [double ?? single ?? bare, end + whole.indexOf(key)];
    end += whole.length;
    if (key.toLowerCase() !== name) continue;
    const isQuoted = (double ?? single) !== undefined;
    const valueEnd = end - Number(isQuoted);
    return { nameAt, valueAt: valueEnd - (value?.length ?? 0), valueEnd, isQuoted };
  }
  return undefined;
}

/** Whether the element is `contenteditable` or has `data-rightsize="off"`, so that its images are left alone. */
export function isOff(tag: Token): boolean {
  const editable = tag.attributes?.get('contenteditable')?.toLowerCase() ?? 'false';
  return editable !== 'false' || attributeOf(tag, 'data-rightsize') === 'off';
}

/** The charset that a `<meta>` tag names. */
export function charsetIn(tag: Token): string | undefined {
  if (tag.kind !== 'start' || tag.name !== 'meta') return undefined;
  const isContentType = attributeOf(tag, 'http-equiv')?.toLowerCase() === 'content-type';
  const inContent = isContentType
    ? /charset\s*=\s*["']?([^\s;"']+)/i.exec(attributeOf(tag, 'content') ?? '')
    : null;
  return attributeOf(tag, 'charset') ?? inContent?.[1];
}

export function attributeOf({ attributes }: Token, name: string): string | undefined {
  const value = attributes?.get(name);
  return value?.includes('&') ? decodeHTMLAttribute(value) : value;
}

/** Whether it starts a script that runs, or an image with a handler. Either may look at an image as it loads. */
export function isProgram({ kind, name, attributes }: Token): boolean {
  if (kind !== 'start') return false;
  if (name === 'script') return !/json/i.test(attributes?.get('type') ?? '');
  return name === 'img' && (attributes?.has('onload') === true || attributes?.has('onerror') === true);
}

/** For an attribute that holds URLs, in a page that was read as Latin-1. Browsers send other letters as UTF-8. */
export function urlsOf({ attributes }: Token, name: string): string | undefined {
  const value = attributes?.get(name);
  const text = value && /[\x80-\xff]/.test(value) ? Buffer.from(value, 'latin1').toString() : value;
  return text?.includes('&') ? decodeHTMLAttribute(text) : text;
}
