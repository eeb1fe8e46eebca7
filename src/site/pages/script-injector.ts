import { openTag } from '../../markup/html.js';
import { charsetIn, isProgram, tokenAt } from './html-tokens.js';
import { ImageRewriter } from './image-rewriter.js';
import { isImagePreload, OwnPreload, type Piece, PreloadQueue } from './own-preloads.js';
import type { Editor } from './page-editor.js';
import { PageHead } from './page-head.js';

/**
 * Where `early.js` goes. With `ahead` it precedes the page's first script, and removes its own tag once it has run.
 * With `blocking` or `async` it ends the head.
 */
export type EarlyTag = 'ahead' | 'blocking' | 'async';

export interface Injection {
  /** The script's tag under these policies from `<meta>` tags, or nothing if they forbid it. */
  readonly tagFor: (policies: readonly string[]) => string | undefined;
  /** Present if something has been learned of the page. */
  readonly edits?: {
    /** The tag for `early.js`, which sized images need. There is none if no sizes are known or a policy forbids it. */
    readonly earlyTagFor: (policies: readonly string[], how: EarlyTag) => string | undefined;
    /** The tag for `slots.js`, if the host has any slots. */
    readonly slotsTagFor?: (policies: readonly string[]) => string | undefined;
    readonly editorFor: (head: PageHead, maySize: boolean) => Editor | undefined;
    /** Hold the end of the head back: an image further down may need a preload, whose URL only this page can supply. */
    readonly looksAhead?: boolean;
    /** The preloads that were taken out of the `Link` header, as tags. */
    readonly movedPreloads?: readonly string[];
  };
  /** A page that already has this script is left alone. */
  readonly src: string;
  /** From `Content-Type`, in lower case. */
  readonly charset?: string;
  /** The request is for a top-level document. Otherwise HTML with no doctype or head is taken for a fragment. */
  readonly isDocument: boolean;
  /** A cache key: two injections with the same key make the same changes to any page. */
  readonly key: () => string;
}

/** The text is read in slices, so that the rest of a page is not read once the place is found. */
const SLICE_BYTES = 512;
/**
 * An unfinished element is read from its start with each chunk, until that has cost `freeBytes`. After that it is read
 * only when it has grown by half, and a few times when a chunk may end the head, since a page may pause there.
 */
const REREADING = { freeBytes: 512 * 1024, growth: 1.5, mayEnd: /<(body|\/head)/i, earlyTries: 4 };
/** A head with one element that is longer than this is left alone. */
const MAX_HELD_BYTES = 4 * 1024 ** 2;

/** At most this much of the page is held back while looking for a preload's image. */
const LOOK_AHEAD_BYTES = 128 * 1024;

/** Chromium looks this far for a `<meta>` that names the charset, even outside the head. */
const CHARSET_REACH = 8000;

/** UTF-16 passes through. Every other charset writes tags in ASCII, so its bytes can be read as Latin-1. */
function isUtf16(start: Buffer, charset = ''): boolean {
  return /^(fffe|feff)/.test(start.toString('hex', 0, 2)) || charset.startsWith('utf-16');
}

/**
 * Adds a script to a page as its bytes pass, at the end of the head, where a framework that hydrates the whole document
 * tolerates it. What follows goes through an `ImageRewriter`, if there are sizes to write. No other byte changes, and
 * only what is unfinished, such as a tag or an inline style, is held back.
 */
export class ScriptInjector {
  private hasFinished = false;
  private receivedBytes = 0;
  private readonly queue = new PreloadQueue();
  /** The head's own image preloads, and how many of those have gone into the queue. */
  private readonly preloads: { readonly at: number; readonly preload: OwnPreload }[] = [];
  private queuedPreloads = 0;
  private body?: ImageRewriter;
  private readonly head: PageHead;
  /** The length of the page's byte order mark, once that is known. */
  private bomBytes?: number;
  /** The `early.js` tag that goes before the page's first script, and its offset. `tag` is emptied once it is sent. */
  private early?: { readonly at: number; tag: string };
  private held: Buffer = Buffer.alloc(0);
  /** Offsets in the page's bytes: of what has been let out, what has been read, and where the script could go. */
  private sentTo = 0;
  private readTo = 0;
  private place = 0;
  private unreadAtLastTry = 0;
  private rereadBytes = 0;
  private earlyTries = 0;
  private mayLookAhead: boolean;

  constructor(private readonly injection: Injection) {
    this.head = new PageHead(injection.src, injection.isDocument);
    this.mayLookAhead = injection.edits?.looksAhead === true;
  }

  /** Once this is true, later chunks need not pass through the injector. */
  get isDone(): boolean {
    return this.hasFinished && (this.body?.isDone ?? true);
  }

  /** Whether bytes are held back that `stopLookingAhead` would give. */
  get isLookingAhead(): boolean {
    return this.awaitsLateImage || this.queue.isWaiting;
  }

  /** Correct only once `isDone` is true. */
  get addedBytes(): number {
    return this.queue.sentBytes - this.receivedBytes;
  }

  /** Gives the bytes that can be sent now. They are in parts, since joining them would copy the page. */
  push(chunk: Buffer): Buffer[] {
    this.receivedBytes += chunk.length;
    const ready = this.queue.pass(this.body?.push(chunk) ?? this.pushToHead(chunk), !this.isDone);
    return this.queue.heldBytes > LOOK_AHEAD_BYTES ? [...ready, ...this.queue.pass([], false)] : ready;
  }

  /** For a page that has paused. It gives what was held back. */
  stopLookingAhead(): Buffer[] {
    const wasAwaiting = this.awaitsLateImage;
    this.mayLookAhead &&= !this.head.hasEnded;
    return this.queue.pass(wasAwaiting ? this.pushToHead(Buffer.alloc(0)) : [], false);
  }

  /** For a page that has arrived whole. */
  rewrite(page: Buffer): Buffer[] {
    const start = this.push(page);
    return this.isDone ? start : [...start, ...this.end()];
  }

  /** Gives all that is held, with the script. */
  end(): Buffer[] {
    const start = this.hasFinished ? [] : this.addScript();
    return this.queue.pass(this.body && !this.body.isDone ? [...start, this.body.end()] : start, false);
  }

  private get awaitsLateImage(): boolean {
    return this.mayLookAhead && this.head.hasEnded && !this.hasFinished && this.heldTo < LOOK_AHEAD_BYTES;
  }

  private pushToHead(chunk: Buffer): Piece[] {
    this.held = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    if (this.bomBytes === undefined) {
      if (this.held.length < 3) return [];
      if (isUtf16(this.held, this.injection.charset)) return this.finish(undefined);
      this.readTo = this.place = this.bomBytes = this.held.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0;
    }
    if (this.isWorthReading(chunk)) this.read();
    const isCharsetDue = this.head.hasStrayContent && this.lacksCharset && this.heldTo < CHARSET_REACH;
    if (this.head.hasEnded && !isCharsetDue && !this.awaitsLateImage) return this.addScript();
    return this.held.length > MAX_HELD_BYTES ? this.finish(undefined) : this.release(this.place);
  }

  private addScript(): Piece[] {
    if (this.bomBytes === undefined) return this.finish(undefined);
    this.read();
    const { head, injection } = this;
    const { wantsScript, policies, base, isOff } = head;
    const tag = wantsScript ? injection.tagFor(policies) : undefined;
    if (tag === undefined) return this.finish(undefined);
    const charset = this.lateCharset();
    const edits = isOff ? undefined : injection.edits;
    // A blocking `early.js` is free if the first paint waits for a style sheet anyway. Otherwise it costs a round trip.
    const how = head.links.some((link) => /stylesheet/i.test(link.attributes?.get('rel') ?? ''))
      ? 'blocking'
      : 'async';
    const early = this.early ? '' : edits?.earlyTagFor(policies, how);
    const editor = edits?.editorFor(head, early !== undefined);
    const moved = (injection.edits?.movedPreloads ?? []).map((text) => new OwnPreload(text));
    if (!editor) return this.finish(() => [charset, ...moved, tag]);
    for (const preload of [...this.preloads.map((one) => one.preload), ...moved]) editor.notePreload(preload);
    editor.noteText(() => this.held.toString('latin1'));
    this.body = new ImageRewriter(
      editor,
      base !== undefined,
      early && how === 'async' ? edits?.earlyTagFor(policies, 'ahead') : undefined,
    );
    const slots = early === undefined ? '' : (edits?.slotsTagFor?.(policies) ?? '');
    return this.finish(() => [charset, ...moved, `${editor.preloads()}${tag}${slots}${early ?? ''}`]);
  }

  private get lacksCharset(): boolean {
    return this.injection.charset === undefined && this.bomBytes === 0 && !this.head.hasCharset;
  }

  /** Our tags could push a late `<meta charset>` past where browsers look, so it is repeated before them. */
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

  private get heldTo(): number {
    return this.sentTo + this.held.length;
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
    return this.held.toString('latin1', from - this.sentTo, to - this.sentTo);
  }

  /** Reads the whole tokens that have arrived. A slice that holds none is tried again at four times the length. */
  private read(): void {
    const to = this.heldTo;
    const mayStop = (): boolean => this.head.hasEnded;
    for (let length = SLICE_BYTES; !mayStop();) {
      const [from, sliceEnd] = [this.readTo, Math.min(to, this.readTo + length)];
      const text = this.textOf(from, sliceEnd);
      for (let token = tokenAt(text, 0); token; token = tokenAt(text, token.end)) {
        const source = text.slice(this.readTo - from, token.end);
        this.readTo = from + token.end;
        if (this.head.read(token, source)) {
          if (isProgram(token)) this.placeEarlyScript();
          if (this.injection.edits && isImagePreload(token))
            this.preloads.push({ at: this.readTo - source.length, preload: new OwnPreload(source) });
          this.place = this.readTo;
        }
        if (mayStop()) return;
      }
      if (sliceEnd >= to) return;
      if (this.readTo === from) length *= 4;
    }
  }

  private placeEarlyScript(): void {
    const { wantsScript, isOff, policies } = this.head;
    const tag = !this.early && wantsScript && !isOff && this.injection.edits?.earlyTagFor(policies, 'ahead');
    if (tag) this.early = { at: this.place, tag };
  }

  private release(to: number): Piece[] {
    const pieces: Piece[] = [];
    const cutAt = (at: number): Buffer => {
      const ready = this.held.subarray(0, at - this.sentTo);
      [this.held, this.sentTo] = [this.held.subarray(ready.length), at];
      return ready;
    };
    const releaseTo = (at: number): void => {
      const { early } = this;
      if (early?.tag && early.at <= at) {
        pieces.push(cutAt(early.at), Buffer.from(early.tag, 'latin1'));
        early.tag = '';
      }
      pieces.push(cutAt(at));
    };
    for (const { at, preload } of this.preloads.slice(this.queuedPreloads)) {
      releaseTo(at);
      cutAt(at + preload.length);
      pieces.push(preload);
    }
    this.queuedPreloads = this.preloads.length;
    releaseTo(to);
    return pieces;
  }

  /** `added` is called only after the body so far has been read, since a preload takes its URL from there. */
  private finish(added: (() => (string | OwnPreload)[]) | undefined): Piece[] {
    this.hasFinished = true;
    if (!added) return [this.held];
    const [before, after] = [this.release(this.place), this.body?.push(this.held) ?? [this.held]];
    const between = added().map((one) => (typeof one === 'string' ? Buffer.from(one, 'latin1') : one));
    return [...before, ...between, ...after];
  }
}
