import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';

import { LRUCache } from 'lru-cache';

import { digestOf } from '../../digest.js';
import type { Forwarded } from '../../http/forwarded.js';
import { ownRoot } from '../../http/pages/page-routes.js';
import type { LayoutLearner } from '../../learning/layout-learner.js';
import type { Group } from '../../learning/size-table.js';
import type { Rules } from '../../plan/rules.js';
import { addToNoneMatch, confirms, describesBytes, type OwnTag, ownTag } from '../etags.js';
import type { Fields } from '../fields.js';
import type { SiteAnswer, Upstream, Visit } from '../upstream.js';
import { CODECS, offerRewritableEncodings } from './compression.js';
import { inlineTag, policiesIn, scriptTag } from './csp.js';
import { LearnedPage } from './learned-page.js';
import { PageEditor } from './page-editor.js';
import { rewritePage } from './page-rewriter.js';
import type { Injection } from './script-injector.js';
import type { Styles } from './styles.js';

/** What `wantsPage` reads. */
export const PAGE_VARY = ['Accept', 'Sec-Fetch-Dest', 'Upgrade-Insecure-Requests'];

const REMEMBERED_BYTES = 4 * 1024 ** 2;
const REMEMBERED_PAGES = 200;

/** Whether a request is for a page that a browser will show. A script or a tool gets the origin's own bytes. */
export function wantsPage({ headers }: IncomingMessage): boolean {
  const { 'sec-fetch-dest': destination = 'empty', accept = '' } = headers;
  if (destination !== 'empty') return /document|frame/.test(destination);
  // Plain HTTP has no destination, and a service worker passes a navigation on with an empty one. Scripts can send
  // any Accept, but only a navigation asks for an upgrade.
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
  private readonly inlineCode = readFileSync(
    new URL('../../../browser/early.js', import.meta.url),
    'latin1',
  ).trim();
  private readonly mark: string;
  private readonly learned = new LRUCache<Group, LearnedPage>({ max: REMEMBERED_PAGES });
  /** The origin's validator for each page that got the script. Whoever sends that has a copy without it. */
  private readonly validators = new LRUCache<string, string>({
    maxSize: REMEMBERED_BYTES,
    sizeCalculation: (validator, url) => validator.length + url.length + 100,
  });

  constructor(
    private readonly rules: Rules,
    private readonly forwarded: Forwarded,
    private readonly styles: Styles,
    private readonly learner: LayoutLearner | undefined,
  ) {
    this.scriptSrc = `${ownRoot(rules.settings)}/client.js`;
    this.usualTag = scriptTag(this.scriptSrc, '', []) ?? '';
    this.mark = digestOf(this.usualTag + this.inlineCode).slice(0, 8);
  }

  /** `ownTags` are those that were taken out of the request's conditions. */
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
    const pageUrl = this.forwarded.originOf(request) + visit.target;
    const learned = this.learnedOf(pageUrl);
    const mark = this.mark + (learned?.mark.slice(0, 8) ?? '');
    const held = ownTags.find((tag) => tag.mark === mark)?.original;
    if (held !== undefined) addToNoneMatch(headers, held);

    const answer = await upstream.ask(visit);
    if (answer.status === 304) {
      // A cache takes a 304's Vary in place of its own.
      if (answer.headers.has('vary')) answer.headers.varyBy(PAGE_VARY);
      const isOwn = confirms(answer.headers, headers.get('if-none-match'), held);
      return {
        answer: isOwn ? { ...answer, headers: this.headersFor(answer.headers, held, mark) } : answer,
        isRewritten: false,
      };
    }
    const injection = isPage(answer)
      ? this.injectionFor(request, answer.headers, pageUrl, learned)
      : undefined;
    if (!injection) return { answer, isRewritten: false };
    const etag = answer.headers.get('etag');
    const changed = this.headersFor(answer.headers, etag, mark).varyBy(PAGE_VARY);
    if (method === 'HEAD') return { answer: { ...answer, headers: changed }, isRewritten: false };
    const page = await rewritePage(answer, changed, injection);
    const validator = etag ?? answer.headers.get('last-modified');
    const isRewritten = page.headers === changed;
    if (isRewritten && validator !== undefined) this.validators.set(url, validator);
    return { answer: page, isRewritten };
  }

  private learnedOf(pageUrl: string): LearnedPage | undefined {
    const group = this.learner?.imagesOf(pageUrl);
    if (!group) return undefined;
    const page = this.learned.get(group) ?? new LearnedPage([...group.images], this.rules);
    this.learned.set(group, page);
    return page.manifest === '' ? undefined : page;
  }

  /** The tag is weak, since a page that is compressed again need not come out the same each time. */
  private headersFor(original: Fields, etag: string | undefined, mark: string): Fields {
    const headers = original.filter((name) => !describesBytes(name));
    return etag === undefined ? headers : headers.add('etag', `W/${ownTag(etag, mark)}`);
  }

  /** How the script goes into a page, or nothing if it cannot. */
  private injectionFor(
    request: IncomingMessage,
    headers: Fields,
    pageUrl: string,
    learned: LearnedPage | undefined,
  ): Injection | undefined {
    const encoding = (headers.get('content-encoding') ?? 'identity').toLowerCase();
    if (encoding !== 'identity' && !CODECS.has(encoding)) return undefined;
    const src = this.scriptSrc;
    const origin = (): string => this.forwarded.originOf(request);
    // A policy that only reports would send a violation with every view, so it counts as much as one that blocks.
    const policies = ['content-security-policy', 'content-security-policy-report-only'].flatMap((name) =>
      policiesIn(headers.get(name)),
    );
    const tagFor = (more: readonly string[]): string | undefined =>
      learned || policies.length + more.length > 0
        ? scriptTag(src, origin(), [...policies, ...more], learned?.manifest)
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
        learned && [learned.mark, pageUrl, this.styles.generation],
      ]);
    const edits: Injection['edits'] =
      learned && this.rules.settings.layout.rewrite
        ? {
            inlineTagFor: (more) =>
              learned.hasImages ? inlineTag(this.inlineCode, [...policies, ...more]) : undefined,
            editorFor: (head, hasInline) => PageEditor.open(learned, this.styles, pageUrl, head, hasInline),
          }
        : undefined;
    return { tagFor, edits, src, charset, isDocument, key };
  }
}
