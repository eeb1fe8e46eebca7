import { attributeOf, type Token } from './html-tokens.js';

const IN_HEAD = new Set('html head meta link base title script style noscript noframes template'.split(' '));
const ENDS_HEAD = new Set(['head', 'body', 'html', 'br']);
/** After these in a template, a title or a style may hold markup, and CDATA may be no comment. */
const CHANGES_PARSING = new Set(['svg', 'math', 'col', 'select']);

/** What the tokens of a page's head have said so far about where a script may go, and whether one should. */
export class PageHead {
  /** Content security policies from `<meta>` tags. */
  readonly policies: string[] = [];
  hasViewport = false;
  /** Set too where the rest cannot be read with certainty. */
  hasEnded = false;
  private isLeftAlone = false;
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
    if (token.kind !== 'unreadable')
      return this.templates > 0 ? this.readInTemplate(token, text) : this.readInHead(token, text);
    this.hasEnded = true;
    return false;
  }

  private readInHead(token: Token, text: string): boolean {
    const { kind, name = '' } = token;
    const opened = kind === 'start' ? name : '';
    this.isDocument ||= kind === 'doctype' || /^(html|head|body)$/.test(opened);
    this.hasEnded =
      kind === 'text' || (kind === 'start' && !IN_HEAD.has(name)) || (kind === 'end' && ENDS_HEAD.has(name));
    if (opened === 'template') this.templates = 1;
    const moves = this.templates === 0 && !this.hasEnded && !this.hasViewport;
    // A character reference may stand for a space, and a doctype may yet follow it.
    this.isLeftAlone ||= kind === 'text' && !this.hasViewport && text.trimStart().startsWith('&');
    this.isLeftAlone ||= opened === 'script' && attributeOf(token, 'src')?.endsWith(this.scriptSrc) === true;
    return (opened === 'meta' && this.readMeta(token)) || moves;
  }

  private readMeta(tag: Token): boolean {
    const header = attributeOf(tag, 'http-equiv')?.toLowerCase();
    if (header === 'content-security-policy') this.policies.push(attributeOf(tag, 'content') ?? '');
    if (attributeOf(tag, 'name')?.toLowerCase() === 'viewport') this.hasViewport = this.isDocument = true;
    // A browser looks for the charset in the first 1,024 bytes, so the script must not push it further.
    return header === 'content-type' || tag.attributes?.has('charset') === true;
  }

  private readInTemplate({ kind, name = '' }: Token, text: string): boolean {
    // Reading stops only at what a browser would then read in another way.
    const isAmbiguous = /<!\[CDATA|<template|<[^<]*<[^<]*</i.test(text);
    this.hasEnded = name === 'plaintext' || (this.hasChangedParsing && isAmbiguous);
    if (name === 'template') this.templates += kind === 'start' ? 1 : -1;
    this.hasChangedParsing = this.templates > 0 && (this.hasChangedParsing || CHANGES_PARSING.has(name));
    return this.templates === 0 && !this.hasViewport;
  }
}
