import { attributeOf, charsetIn, isOff, type Token } from './html-tokens.js';

const IN_HEAD = new Set('html head meta link base title script style noscript noframes template'.split(' '));
const ENDS_HEAD = new Set(['head', 'body', 'html', 'br']);
/** After these in a template, a title or a style may hold markup, and CDATA may be no comment. */
const CHANGES_PARSING = new Set(['svg', 'math', 'col', 'select']);
/** AMP allows no script but its own. Its other name is a lightning sign, here as the bytes of UTF-8. */
const AMP = /^(amp|\xe2\x9a\xa1)(4ads|4email|\xef\xb8\x8f)?$/;

/** Reads a page's head, token by token, to find where the script may go and whether the page should get it. */
export class PageHead {
  /** Content security policies from `<meta>` tags. */
  readonly policies: string[] = [];
  /** Its `<link>` tags, and the text of its styles. */
  readonly links: Token[] = [];
  readonly styles: string[] = [];
  /** A `<meta>` tag has named the charset. */
  hasCharset = false;
  /** The head has ended, or the rest cannot be read with certainty. */
  hasEnded = false;
  /** Something that belongs in the body has ended a `<head>` early, so more of its tags may follow. */
  hasStrayContent = false;
  /** The first `<base>`'s address. */
  base?: string;
  /** The root element is editable, or asks to be left alone. */
  isOff = false;
  private isLeftAlone = false;
  private hasHeadTag = false;
  /** After a `<base>` that names a host, the script's URL would resolve to that host, so the script must go before it. */
  private isPastBase = false;
  /** The templates that are open. Their content is not the head's. */
  private templates = 0;
  private hasChangedParsing = false;

  constructor(
    private readonly scriptSrc: string,
    private isDocument: boolean,
  ) {}

  get wantsScript(): boolean {
    return this.isDocument && !this.isLeftAlone;
  }

  /** Takes the next token and its text, and says whether the script's place moves to after it. */
  read(token: Token, text: string): boolean {
    if (token.kind === 'unreadable') this.hasEnded = true;
    else if (this.templates > 0) this.readInTemplate(token, text);
    else this.readInHead(token, text);
    return this.templates === 0 && !this.hasEnded && !this.isPastBase;
  }

  private readInHead(token: Token, text: string): void {
    const { kind, name = '' } = token;
    const opened = kind === 'start' ? name : '';
    this.isDocument ||= kind === 'doctype' || /^(html|head|body)$/.test(opened);
    this.hasEnded =
      kind === 'text' || (kind === 'start' && !IN_HEAD.has(name)) || (kind === 'end' && ENDS_HEAD.has(name));
    this.hasHeadTag ||= opened === 'head';
    this.hasStrayContent = this.hasEnded && this.hasHeadTag && !ENDS_HEAD.has(name);
    // A character reference may stand for a space, and a doctype may yet follow it.
    this.isLeftAlone ||= kind === 'text' && text.trimStart().startsWith('&');
    if (opened === 'base') this.base ??= attributeOf(token, 'href');
    this.isOff ||= opened === 'html' && isOff(token);
    if (opened === 'template') this.templates = 1;
    else if (opened === 'meta') this.readMeta(token);
    else if (opened === 'style') this.styles.push(text);
    else if (opened === 'link') this.links.push(token);
    else if (opened === 'base')
      this.isPastBase ||= /^\s*([a-z][\w+.-]*:|[/\\]{2})/i.test(attributeOf(token, 'href') ?? '');
    else if (opened === 'script')
      this.isLeftAlone ||= attributeOf(token, 'src')?.endsWith(this.scriptSrc) === true;
    else if (opened === 'html')
      this.isLeftAlone ||= [...(token.attributes?.keys() ?? [])].some((key) => AMP.test(key));
  }

  private readMeta(tag: Token): void {
    this.hasCharset ||= !this.isPastBase && charsetIn(tag) !== undefined;
    if (attributeOf(tag, 'http-equiv')?.toLowerCase() === 'content-security-policy')
      this.policies.push(attributeOf(tag, 'content') ?? '');
    this.isDocument ||= attributeOf(tag, 'name')?.toLowerCase() === 'viewport';
  }

  private readInTemplate({ kind, name = '' }: Token, text: string): void {
    // Give up only at markup that a browser would parse differently from this tokenizer.
    const isAmbiguous = /<!\[CDATA|<template|<[^<]*<[^<]*</i.test(text);
    this.hasEnded = name === 'plaintext' || (this.hasChangedParsing && isAmbiguous);
    if (name === 'template') this.templates += kind === 'start' ? 1 : -1;
    this.hasChangedParsing = this.templates > 0 && (this.hasChangedParsing || CHANGES_PARSING.has(name));
  }
}
