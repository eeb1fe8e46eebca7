import { openTag } from '../../markup/html.js';
import { charsetIn, tokenAt } from './html-tokens.js';
import { ImageRewriter } from './image-rewriter.js';
import type { Editor } from './page-editor.js';
import { PageHead } from './page-head.js';

export interface Injection {
  /** The script's tag under these policies from `<meta>` tags, or nothing if they forbid it. */
  readonly tagFor: (policies: readonly string[]) => string | undefined;
  /** Present if something has been learned of the page. */
  readonly edits?: {
    /** The inline script that sizes need, unless there are none or a policy forbids it. */
    readonly inlineTagFor: (policies: readonly string[]) => string | undefined;
    readonly editorFor: (head: PageHead, hasInline: boolean) => Editor | undefined;
  };
  /** A page that already has this script is left alone. */
  readonly src: string;
  /** From `Content-Type`, in lower case. */
  readonly charset?: string;
  /** Without it, text that lacks a doctype and a head is taken for a fragment. */
  readonly isDocument: boolean;
  /** Two injections with one key do the same to any page. */
  readonly key: () => string;
}

type Encoding = 'latin1' | 'utf-16le' | 'utf-16be';

/** The text is read in slices, so that the rest of a page is not read once the place is found. */
const SLICE_BYTES = 512;
/**
 * An unfinished element is read from its start with each chunk, until that has cost `freeBytes`. After that it is read
 * only when it has grown by half, and a few times when a chunk may end the head, since a page may pause there.
 */
const REREADING = { freeBytes: 512 * 1024, growth: 1.5, mayEnd: /<(body|\/head)/i, earlyTries: 4 };
/** A head with one element that is longer than this is left alone. */
const MAX_HELD_BYTES = 4 * 1024 ** 2;

/** Chromium looks this far for a `<meta>` that names the charset, even outside the head. */
const CHARSET_REACH = 8000;

/** Every other charset writes tags in ASCII, so its bytes can be read as Latin-1 and need no decoding. */
function encodingOf(start: Buffer, charset = ''): [Encoding, markBytes: number] {
  if (start[0] === 0xef && start[1] === 0xbb && start[2] === 0xbf) return ['latin1', 3];
  if (start[0] === 0xff && start[1] === 0xfe) return ['utf-16le', 2];
  if (start[0] === 0xfe && start[1] === 0xff) return ['utf-16be', 2];
  return [charset === 'utf-16be' ? charset : charset.startsWith('utf-16') ? 'utf-16le' : 'latin1', 0];
}

/**
 * Adds a script to a page as its bytes pass, at the end of the head, where a framework that hydrates the whole document
 * tolerates it. What follows goes through an `ImageRewriter`, if there are sizes to write. No other byte changes, and
 * only what is unfinished, such as a tag or an inline style, is held back.
 */
export class ScriptInjector {
  private hasFinished = false;
  private scriptBytes = 0;
  private body?: ImageRewriter;
  private readonly head: PageHead;
  private encoding?: Encoding;
  private markBytes = 0;
  private held: Buffer = Buffer.alloc(0);
  /** Offsets in the page's bytes: of what has been let out, what has been read, and where the script could go. */
  private sentTo = 0;
  private readTo = 0;
  private place = 0;
  private unreadAtLastTry = 0;
  private rereadBytes = 0;
  private earlyTries = 0;

  constructor(private readonly injection: Injection) {
    this.head = new PageHead(injection.src, injection.isDocument);
  }

  /** From then on, chunks need not pass through here. */
  get isDone(): boolean {
    return this.hasFinished && (this.body?.isDone ?? true);
  }

  get addedBytes(): number {
    return this.scriptBytes + (this.body?.addedBytes ?? 0);
  }

  /** Gives the bytes that can be sent now. They are in parts, since joining them would copy the page. */
  push(chunk: Buffer): Buffer[] {
    if (this.body) return [this.body.push(chunk)];
    this.held = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    if (!this.encoding) {
      if (this.held.length < 3) return [];
      [this.encoding, this.markBytes] = encodingOf(this.held, this.injection.charset);
      this.readTo = this.place = this.markBytes;
    }
    if (this.isWorthReading(chunk)) this.read();
    const isCharsetDue = this.head.hasStrayContent && this.lacksCharset && this.heldTo < CHARSET_REACH;
    if (this.head.hasEnded && !isCharsetDue) return this.addScript();
    return this.held.length > MAX_HELD_BYTES ? this.finish(undefined) : [this.release(this.place)];
  }

  /** For a page that has arrived whole. */
  rewrite(page: Buffer): Buffer[] {
    const start = this.push(page);
    return this.isDone ? start : [...start, ...this.end()];
  }

  /** Gives all that is held, with the script. */
  end(): Buffer[] {
    const start = this.hasFinished ? [] : this.addScript();
    return this.body && !this.body.isDone ? [...start, this.body.end()] : start;
  }

  private addScript(): Buffer[] {
    if (this.encoding) this.read();
    const { head, injection } = this;
    const { wantsScript, policies, base, isOff } = head;
    const tag = wantsScript && this.encoding ? injection.tagFor(policies) : undefined;
    if (tag === undefined) return this.finish(undefined);
    const charset = this.lateCharset();
    const edits = this.unit === 1 && !isOff ? injection.edits : undefined;
    const inline = edits?.inlineTagFor(policies);
    const editor = edits?.editorFor(head, inline !== undefined);
    if (!editor) return this.finish(() => charset + tag);
    editor.noteText(() => this.held.toString('latin1'));
    this.body = new ImageRewriter(editor, base !== undefined);
    return this.finish(() => `${charset}${editor.preloads()}${tag}${inline ?? ''}`);
  }

  private get lacksCharset(): boolean {
    return this.injection.charset === undefined && this.markBytes === 0 && !this.head.hasCharset;
  }

  /** What is added could push a late `<meta charset>` out of the browser's reach, so that is repeated before it. */
  private lateCharset(): string {
    const text = this.lacksCharset ? this.textOf(this.place, Math.max(this.place, CHARSET_REACH)) : '';
    for (
      let token = /charset/i.test(text) && tokenAt(text, 0);
      token && token.kind !== 'unreadable';
      token = tokenAt(text, token.end)
    ) {
      const charset = charsetIn(token);
      if (charset !== undefined) return openTag('meta', { charset });
    }
    return '';
  }

  private get unit(): number {
    return this.encoding === 'latin1' ? 1 : 2;
  }

  /** The end of the whole characters that have arrived. */
  private get heldTo(): number {
    const end = this.sentTo + this.held.length;
    return this.unit === 2 ? end - (end % 2) : end;
  }

  private isWorthReading(chunk: Buffer): boolean {
    const unread = this.heldTo - this.readTo;
    this.rereadBytes += unread - chunk.length;
    const isDue =
      this.rereadBytes < REREADING.freeBytes ||
      unread <= chunk.length + SLICE_BYTES ||
      unread > this.unreadAtLastTry * REREADING.growth ||
      (REREADING.mayEnd.test(chunk.toString('latin1')) && this.earlyTries++ < REREADING.earlyTries);
    if (isDue) this.unreadAtLastTry = unread;
    return isDue;
  }

  private textOf(from: number, to: number): string {
    const bytes = this.held.subarray(from - this.sentTo, to - this.sentTo);
    if (this.encoding === 'latin1') return bytes.toString('latin1');
    return (this.encoding === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  }

  /** Reads the whole tokens that have arrived. A slice that holds none is tried again at four times the length. */
  private read(): void {
    const to = this.heldTo;
    const mayStop = (): boolean => this.head.hasEnded;
    for (let length = SLICE_BYTES; !mayStop();) {
      const [from, sliceEnd] = [this.readTo, Math.min(to, this.readTo + length)];
      const text = this.textOf(from, sliceEnd);
      for (let token = tokenAt(text, 0); token; token = tokenAt(text, token.end)) {
        const source = text.slice((this.readTo - from) / this.unit, token.end);
        this.readTo = from + token.end * this.unit;
        if (this.head.read(token, source)) this.place = this.readTo;
        if (mayStop()) return;
      }
      if (sliceEnd >= to) return;
      if (this.readTo === from) length *= 4;
    }
  }

  private release(to: number): Buffer {
    const ready = this.held.subarray(0, to - this.sentTo);
    this.held = this.held.subarray(ready.length);
    this.sentTo = to;
    return ready;
  }

  /** `added` is asked for once all that has arrived has been read, since a preload needs its URL from there. */
  private finish(added: (() => string) | undefined): Buffer[] {
    this.hasFinished = true;
    if (!added) return [this.held];
    const [before, after] = [this.release(this.place), this.body?.push(this.held) ?? this.held];
    const bytes = Buffer.from(added(), this.unit === 1 ? 'latin1' : 'utf16le');
    if (this.encoding === 'utf-16be') bytes.swap16();
    this.scriptBytes = bytes.length;
    return [before, bytes, after];
  }
}
