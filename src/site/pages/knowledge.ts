import type { IncomingMessage } from 'node:http';

import { LRUCache } from 'lru-cache';

import { mountOf, tryParse } from '../../dialects/mounts.js';
import { splitTarget } from '../../dialects/source-path.js';
import { WIDER } from '../../drawn-size.js';
import { scalableOf } from '../../learning/layout-learner.js';
import type { LearnedImage, Scalable } from '../../learning/learned-image.js';
import { hostKeyOf, queryOf } from '../../learning/page.js';
import type { Group } from '../../learning/size-table.js';
import type { HostSlots } from '../../learning/slot-table.js';
import { memoize } from '../../memoize.js';
import { maxScreenWidth } from '../../plan/negotiation.js';
import { isRemote } from '../../plan/source-paths.js';
import type { OtherHosts } from '../images/other-hosts.js';
import type { OriginImages } from '../images/origin-images.js';
import type { SiteParts } from '../parts.js';
import { type Evidence, expectedImage, type ExpectedImage } from './expected-image.js';
import { BARE_REMOTE_NAME, PHOTOGRAPH } from './image-edit.js';
import { LearnedPage } from './learned-page.js';
import { Styles, targetOn } from './styles.js';

/** What has been learned that bears on one page. */
export interface PageKnowledge {
  readonly url: string;
  readonly host: string;
  /** Where sources have `hosts`: the name of the site that serves this host. */
  readonly site?: string;
  readonly page?: LearnedPage;
  readonly slots?: HostSlots;
}

const REMEMBERED = { pages: 200, images: 2000, largest: 1000 };

/**
 * `index.php?view=list` and `index.php?view=post` are two pages. The learner ignores queries, so a hash of the query is
 * added to the path.
 */
export function pageName(url: string): string {
  const [path, query] = splitTarget(url);
  return queryOf(query) === queryOf('') ? path : `${path}/${queryOf(query)}`;
}

/** Looks up what is known of a site's pages, slots, styles and image files. */
export class Knowledge {
  readonly styles = new Styles();
  private readonly pages = new LRUCache<Group, LearnedPage>({ max: REMEMBERED.pages });
  /** Caches `expect`: by the page's entry for the image or else its slot, and then by the rest of the evidence. */
  private readonly expected = new WeakMap<object, Map<string, ExpectedImage>>();
  private readonly serials = new WeakMap<object, number>();
  private lastSerial = 0;
  /** The images that recent pages were served with as their largest paint, by host and target. */
  private readonly largest = new LRUCache<string, true>({ max: REMEMBERED.largest });
  private readonly targets: (key: string) => string;
  private readonly sources: (key: string) => string;
  private readonly remotePaths: (href: string) => string;

  constructor(
    private readonly parts: SiteParts,
    private readonly origins: OriginImages,
    private readonly otherHosts: OtherHosts,
  ) {
    this.targets = memoize((key) => {
      const at = key.indexOf(' ');
      const [base, src] = [new URL(key.slice(0, at)), key.slice(at + 1)];
      const url = URL.parse(src, base.href);
      if (url && url.host !== base.host)
        return otherHosts.isListed(url) && !src.includes('#') ? url.href : '';
      const target = targetOn(src, base) ?? '';
      const isOwn = mountOf(parts.mounts, target)?.root === '' && !WIDER.test(target);
      return isOwn && !this.isExcluded(target) ? target : '';
    }, REMEMBERED.images);
    this.remotePaths = memoize((href) => otherHosts.pathOf(href), REMEMBERED.images);
    this.sources = memoize((key) => {
      const [site, target = ''] = key.split(' ');
      return tryParse(parts.mounts, target, site === '' ? undefined : site)?.source ?? '';
    }, REMEMBERED.images);
  }

  /** Changes whenever a source or a style sheet may have become known. */
  get generation(): string {
    return `${this.styles.generation} ${this.parts.services.sourceCache.revisionCount}`;
  }

  /** Rises whenever an image is replaced by one of another size, so that pages which state the old size get a new ETag. */
  get changes(): number {
    return this.parts.services.sourceCache.resizeCount + this.origins.resizeCount;
  }

  /** What has been learned of the page at `target` and of its host's slots, or `undefined` if nothing has. */
  of(request: IncomingMessage, target: string): PageKnowledge | undefined {
    const { forwarded, services } = this.parts;
    const { learner } = services;
    const url = forwarded.originOf(request) + target;
    const slots = learner?.slots.ofHost(hostKeyOf(url));
    // Until the host has slots, a page with another query is the best guide. Earlier releases took it for the same page.
    const group = learner?.imagesOf(pageName(url)) ?? (slots ? undefined : learner?.imagesOf(url));
    const learned = group && (this.pages.get(group) ?? new LearnedPage([...group.images]));
    if (learned) this.pages.set(group, learned);
    const page = learned?.manifest ? learned : undefined;
    return (page ?? slots)
      ? { url, host: forwarded.hostOf(request), site: forwarded.siteOf(request), page, slots }
      : undefined;
  }

  /** For an image that may be changed: its path and query, or its whole URL if it is on a host in `remote.allow`. */
  targetOf(src: string, base: URL): string | undefined {
    const target = this.targets(`${base.origin}${src.startsWith('/') ? '' : base.pathname} ${src}`);
    return target === '' ? undefined : target;
  }

  /** The URL at which a target has its smaller sizes. */
  sizedAt(target: string): string {
    return isRemote(target) ? this.remotePaths(target) : target;
  }

  isExcluded(target: string): boolean {
    return !isRemote(target) && this.parts.rules.excludes?.(target) === true;
  }

  /** The source's size: null for a file that is never scaled, and `undefined` for a file not yet seen. */
  fileOf(
    target: string,
    { host, site = '' }: PageKnowledge,
    own?: LearnedImage,
    isInKnownSlot = false,
  ): Scalable | null | undefined {
    const source = isRemote(target) ? target : this.sources(`${site} ${target}`);
    const { passesThrough, latest } = this.origins.known.peek(source, host) ?? {};
    if (passesThrough) return null;
    const info = latest?.info ?? (source === '' ? undefined : this.origins.infoOf(source, host));
    if (info) return scalableOf(info) ?? null;
    const isPhotograph = PHOTOGRAPH.test(target) || (isInKnownSlot && BARE_REMOTE_NAME.test(target));
    return own?.file ?? (source !== '' && isPhotograph ? undefined : null);
  }

  expect(evidence: Evidence): ExpectedImage {
    const { own, slot, file, list, density, isOnOtherHost, ownWidth, ratio } = evidence;
    const subject = own ?? slot ?? this;
    if (slot && !this.serials.has(slot)) this.serials.set(slot, ++this.lastSerial);
    const size = file ? `${file.width} ${file.height} ${file.isHeavy}` : file;
    const key = `${slot && this.serials.get(slot)} ${size} ${ownWidth} ${density} ${isOnOtherHost} ${list && `${ratio} ${list.sizes}`}`;
    const known = this.expected.get(subject) ?? new Map<string, ExpectedImage>();
    if (known.size > 20) known.clear();
    const expected = known.get(key) ?? expectedImage(evidence, maxScreenWidth(this.parts.rules.settings));
    this.expected.set(subject, known.set(key, expected));
    return expected;
  }

  noteLargest({ host }: PageKnowledge, target: string): void {
    this.largest.set(host + target, true);
  }

  isLargest(host: string, target: string): boolean {
    return this.largest.has(host + target);
  }
}
