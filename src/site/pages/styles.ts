import type { IncomingMessage } from 'node:http';

import { LRUCache } from 'lru-cache';

import { decompress } from '../../sources/body.js';
import { Folder } from '../folder.js';
import { isForAnyone } from '../images/cache-policy.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { offerRewritableEncodings } from './compression.js';

interface Sheet {
  /** Its validator, so that a sheet which has not changed is not read again. */
  readonly version: string | undefined;
  readonly isPublic: boolean;
  /** The targets that it names. A sheet that may be one visitor's own keeps none. */
  readonly publicTargets: readonly string[];
}

const COMMENT = /\/\*[^]*?(?:\*\/|$)/g;
const URL_VALUE = /url\(\s{0,20}(?:"([^"]{1,1000})"|'([^']{1,1000})'|([^()\s'"]{1,1000}))\s{0,20}\)/gi;

/** The start of a declaration that draws an image at the size of its own pixels. */
const NEEDS_PIXELS = /(?:mask|border-image|content|cursor|list-style|shape-outside)[\w-]*\s*:[^;{}:]*$/i;

const MAX_SHEET_BYTES = 2 * 1024 ** 2;
const MAX_SHEETS_BEING_READ = 4;
const TABLE_BYTES = 1024 ** 2;

export function wantsStyleSheet({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && headers.accept?.startsWith('text/css') === true;
}

/** The path and query of `href`, if it is on the same host as `base`. */
export function targetOn(href: string, base: URL): string | undefined {
  const url = /^\s*(\?|$)|#/.test(href) ? null : URL.parse(href, base.href);
  return url?.host === base.host && url.protocol.startsWith('http') ? url.pathname + url.search : undefined;
}

/**
 * Knows which URLs a site's styles name, from the style sheets and pages that pass through. A report can call any URL
 * a background, so only one that is found here is scaled at its own URL, or preloaded.
 */
export class Styles {
  /** Rises whenever the public URLs that a style sheet names have changed. */
  generation = 0;
  /** The URLs that styles name, by host name and target. The value is false if some style needs all the image's pixels. */
  private readonly named = new LRUCache<string, boolean>({
    maxSize: TABLE_BYTES,
    sizeCalculation: (_, key) => key.length + 100,
  });
  private readonly sheets = new LRUCache<string, Sheet>({
    maxSize: TABLE_BYTES,
    sizeCalculation: ({ publicTargets }, key) => key.length + publicTargets.join().length + 200,
  });
  private beingRead = 0;

  names(host: string, target: string): boolean {
    return this.named.get(host.toLowerCase().replace(/:\d+$/, '') + target) === true;
  }

  /** What the style sheet at `href` names, if every visitor gets that same sheet. */
  publicTargetsOf(href: string, base: URL): readonly string[] {
    return this.sheets.get(base.hostname + (targetOn(href, base) ?? ''))?.publicTargets ?? [];
  }

  /** Takes the text of a style, and gives the targets that it names on its own host. */
  note(css: string, base: URL): string[] {
    const text = /url\(/i.test(css) ? css.replace(COMMENT, '') : '';
    return [...text.matchAll(URL_VALUE)].flatMap(({ 1: double, 2: single, 3: bare, index }) => {
      const target = targetOn(double ?? single ?? bare ?? '', base);
      if (target === undefined) return [];
      const needsPixels = NEEDS_PIXELS.test(text.slice(Math.max(0, index - 100), index));
      const key = base.hostname + target;
      this.named.set(key, !needsPixels && this.named.peek(key) !== false);
      return target;
    });
  }

  /** Asks for a style sheet, and reads it as it goes to its visitor. `origin` is the site's, as they see it. */
  async ask(upstream: Upstream, visit: Visit, origin: string): Promise<SiteAnswer> {
    offerRewritableEncodings(visit.headers);
    const answer = await upstream.ask(visit);
    const url = URL.parse(origin + visit.target);
    // The body stays paused until it is relayed.
    answer.body?.pause();
    // A folder gives every visitor the same files.
    if (url)
      this.watch(url, answer, upstream instanceof Folder || isForAnyone(visit.headers, answer.headers));
    return answer;
  }

  private watch(url: URL, { status, headers, body }: SiteAnswer, isShared: boolean): void {
    const key = url.hostname + url.pathname + url.search;
    const isPublic = status === 200 && isShared;
    const version = headers.get('etag') ?? headers.get('last-modified');
    const isCss = /^text\/css/i.test(headers.get('content-type') ?? '');
    const known = this.sheets.get(key);
    if (status === 304) return;
    if (!isPublic && known?.publicTargets.length) this.keep(key, { version, isPublic, publicTargets: [] });
    const isKnown = version !== undefined && version === known?.version && isPublic === known.isPublic;
    if (status !== 200 || !isCss || !body || isKnown || this.beingRead >= MAX_SHEETS_BEING_READ) return;

    const chunks: Buffer[] = [];
    let length = 0;
    const read = async (): Promise<void> => {
      const css = await decompress(Buffer.concat(chunks), MAX_SHEET_BYTES, headers.get('content-encoding'));
      const targets = this.note(css.toString(), url);
      this.keep(key, { version, isPublic, publicTargets: isPublic ? targets : [] });
    };
    this.beingRead++;
    body
      .on('data', (chunk: Buffer) => (length += chunk.length) <= MAX_SHEET_BYTES && chunks.push(chunk))
      .once('end', () => void read().catch(() => undefined))
      .once('close', () => this.beingRead--);
  }

  private keep(key: string, sheet: Sheet): void {
    if (this.sheets.peek(key)?.publicTargets.join() !== sheet.publicTargets.join()) this.generation++;
    this.sheets.set(key, sheet);
  }
}
