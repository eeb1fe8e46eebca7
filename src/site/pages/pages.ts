import type { IncomingMessage } from 'node:http';

import { LRUCache } from 'lru-cache';

import { digestOf } from '../../digest.js';
import type { Forwarded } from '../../http/forwarded.js';
import { assetText } from '../../http/pages/assets.js';
import { ownRoot } from '../../http/pages/page-routes.js';
import type { Rules } from '../../plan/rules.js';
import { addToNoneMatch, confirms, describesBytes, type OwnTag, ownTag } from '../etags.js';
import type { Fields } from '../fields.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { CODECS, offerRewritableEncodings } from './compression.js';
import { allowsOwnImages, policiesIn, scriptTag } from './csp.js';
import type { Knowledge, PageKnowledge } from './knowledge.js';
import { splitLinkHeader } from './own-preloads.js';
import { PageEditor } from './page-editor.js';
import { rewritePage } from './page-rewriter.js';
import type { Injection } from './script-injector.js';
import type { UnlistedHosts } from './unlisted-hosts.js';

/** The request headers that `wantsPage` reads. */
export const PAGE_VARY = ['Accept', 'Sec-Fetch-Dest', 'Upgrade-Insecure-Requests'];

const EARLY_ATTRIBUTES = {
  ahead: { 'data-ahead': true },
  blocking: {},
  async: { async: true, fetchpriority: 'high' },
};

type LinkHeader = ReturnType<typeof splitLinkHeader>;

const REMEMBERED_BYTES = 4 * 1024 ** 2;

/** Whether a request is for a page that a browser will show. A script or a tool gets the origin's own bytes. */
export function wantsPage({ headers }: IncomingMessage): boolean {
  const { 'sec-fetch-dest': destination = 'empty', accept = '' } = headers;
  if (destination !== 'empty') return /document|frame/.test(destination);
  // Browsers send no `Sec-Fetch-Dest` over plain HTTP, and a service worker forwards a navigation with `empty`. Scripts
  // can send any `Accept`, but only a navigation has `Upgrade-Insecure-Requests`.
  return accept.startsWith('text/html') && headers['upgrade-insecure-requests'] === '1';
}

/** Whether a browser that opened this answer could get the script in it. */
export function isPage({ status, headers }: SiteAnswer): boolean {
  return (
    status === 200 &&
    /^text\/html\s*(;|$)/i.test(headers.get('content-type') ?? '') &&
    !headers.words('cache-control').includes('no-transform') &&
    !/^attachment/i.test(headers.get('content-disposition') ?? '') &&
    !headers.has('integrity-policy')
  );
}

/** Asks a site for pages, and adds the script and the learned sizes to them. */
export class Pages {
  /** The script's tag on a page with no policy. */
  private readonly usualTag: string;
  private readonly scriptSrc: string;
  /** A digest of the scripts, put in their URLs so that a page with sizes never runs an older, cached script. */
  private readonly version = digestOf(['early.js', 'client.js', 'slots.js'].map(assetText).join()).slice(
    0,
    8,
  );
  /**
   * The origin's ETag or date for each page that got the script. A visitor who sends that validator has a copy without
   * the script, and must not get a 304.
   */
  private readonly validators = new LRUCache<string, string>({
    maxSize: REMEMBERED_BYTES,
    sizeCalculation: (validator, url) => validator.length + url.length + 100,
  });

  constructor(
    private readonly rules: Rules,
    private readonly forwarded: Forwarded,
    private readonly knowledge: Knowledge,
    private readonly unlisted: UnlistedHosts,
  ) {
    this.scriptSrc = `${ownRoot(rules.settings)}/client.js`;
    this.usualTag = scriptTag(this.scriptSrc, '', []) ?? '';
  }

  /** `ownTags` are Rightsize's ETags, which were taken out of the request's `If-None-Match`. */
  async ask(
    upstream: Upstream,
    visit: Visit,
    ownTags: readonly OwnTag[],
  ): Promise<{ answer: SiteAnswer; isRewritten: boolean }> {
    const { request, headers, method } = visit;
    const url = `${request.headers.host ?? ''}${visit.target}`;
    offerRewritableEncodings(headers);
    const condition = headers.get('if-none-match') ?? headers.get('if-modified-since');
    if (condition !== undefined && method === 'GET' && condition === this.validators.get(url))
      headers.delete('if-none-match').delete('if-modified-since');
    const known = this.knowledge.of(request, visit.target);
    const suffix =
      this.version +
      (known
        ? digestOf(`${known.page?.digest} ${known.slots?.digest} ${this.knowledge.changes}`).slice(0, 8)
        : '');
    const held = ownTags.find((tag) => tag.suffix === suffix)?.original;
    if (held !== undefined) addToNoneMatch(headers, held);

    const answer = await upstream.ask(visit);
    const link = this.linkOf(answer.headers, known);
    if (answer.status === 304) {
      // A cache replaces its stored `Vary` with a 304's, so a 304 that has the header needs our additions too.
      if (answer.headers.has('vary')) answer.headers.varyBy(PAGE_VARY);
      const isOwn = confirms(answer.headers, headers.get('if-none-match'), held);
      return {
        answer: isOwn ? { ...answer, headers: this.headersFor(answer.headers, held, suffix, link) } : answer,
        isRewritten: false,
      };
    }
    const injection = isPage(answer)
      ? this.injectionFor(request, answer.headers, known, suffix, link)
      : undefined;
    if (!injection) return { answer, isRewritten: false };
    const etag = answer.headers.get('etag');
    const changed = this.headersFor(answer.headers, etag, suffix, link).varyBy(PAGE_VARY);
    if (method === 'HEAD') return { answer: { ...answer, headers: changed }, isRewritten: false };
    const page = await rewritePage(answer, changed, injection);
    const validator = etag ?? answer.headers.get('last-modified');
    const isRewritten = page.headers === changed;
    if (isRewritten && validator !== undefined) this.validators.set(url, validator);
    return { answer: page, isRewritten };
  }

  private linkOf(headers: Fields, known: PageKnowledge | undefined): LinkHeader | undefined {
    const header = headers.get('link');
    if (header === undefined || !known || !this.rules.settings.layout.rewrite) return undefined;
    const base = new URL(known.url);
    const maySize = Boolean(known.slots ?? known.page?.hasImages);
    return splitLinkHeader(
      header,
      known.url,
      (href) => maySize && this.knowledge.targetOf(href, base) !== undefined,
    );
  }

  /** The ETag is weak, since a page that is compressed again need not come out the same each time. */
  private headersFor(original: Fields, etag: string | undefined, suffix: string, link?: LinkHeader): Fields {
    const headers = original.filter((name) => !describesBytes(name));
    if (link?.tags.length) headers.set('link', link.header);
    return etag === undefined ? headers : headers.add('etag', `W/${ownTag(etag, suffix)}`);
  }

  /** How the script goes into a page, or nothing if it cannot. */
  private injectionFor(
    request: IncomingMessage,
    headers: Fields,
    known: PageKnowledge | undefined,
    suffix: string,
    link: LinkHeader | undefined,
  ): Injection | undefined {
    const encoding = (headers.get('content-encoding') ?? 'identity').toLowerCase();
    if (encoding !== 'identity' && !CODECS.has(encoding)) return undefined;
    const src = this.scriptSrc;
    const origin = (): string => this.forwarded.originOf(request);
    // A policy that only reports would send a violation with every view, so it counts as much as one that blocks.
    const policies = ['content-security-policy', 'content-security-policy-report-only'].flatMap((name) =>
      policiesIn(headers.get(name)),
    );
    const tagOf = (
      name: string,
      more: readonly string[],
      attributes: Parameters<typeof scriptTag>[3],
      digest = '',
    ): string | undefined =>
      scriptTag(
        `${ownRoot(this.rules.settings)}/${name}${known ? `?v=${this.version}${digest}` : ''}`,
        origin(),
        [...policies, ...more],
        attributes,
      );
    const { heard } = this.unlisted;
    const tagFor = (more: readonly string[]): string | undefined =>
      (known ?? heard) || policies.length + more.length > 0
        ? tagOf('client.js', more, {
            async: true,
            'data-learned': known?.page?.manifest,
            'data-heard': heard,
          })
        : this.usualTag;
    if (policies.length > 0 && tagFor([]) === undefined) return undefined;
    const charset = /charset="?([\w-]+)/.exec(headers.get('content-type')?.toLowerCase() ?? '')?.[1];
    const isDocument = request.headers['sec-fetch-dest'] === 'document';
    const key = (): string =>
      JSON.stringify([
        charset,
        isDocument,
        origin(),
        policies,
        src,
        heard,
        known && [suffix, known.url, link, this.knowledge.generation],
      ]);
    const mayShowOwnImages = (more: readonly string[]): boolean =>
      allowsOwnImages([...policies, ...more], origin());
    const edits: Injection['edits'] =
      known && this.rules.settings.layout.rewrite
        ? {
            earlyTagFor: (more, how) =>
              known.slots || known.page?.hasImages
                ? tagOf('early.js', more, EARLY_ATTRIBUTES[how])
                : undefined,
            slotsTagFor: (more) =>
              known.slots && mayShowOwnImages(more)
                ? tagOf('slots.js', more, { async: true }, known.slots.digest.slice(0, 8))
                : undefined,
            editorFor: (head, maySize) =>
              PageEditor.open(this.knowledge, known, head, link?.kept ?? [], {
                maySize,
                mayShowOwnImages: mayShowOwnImages(head.policies),
              }),
            movedPreloads: link?.tags,
            looksAhead: known.page?.hasLargest ? known.page.late.length > 0 : known.slots?.hasLate,
          }
        : undefined;
    return { tagFor, edits, src, charset, isDocument, key };
  }
}
