import { nearestStep, type UseKind, viewportClass, WHOLE, widthAt } from '../drawn-size.js';
import type { Purge, PurgeHistory } from '../cache/purges/history.js';
import type { Clock } from '../clock.js';
import { cacheFolder } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import type { Log } from '../log.js';
import { type LearnedNeed, maxScreenWidth } from '../plan/negotiation.js';
import type { SourceInfo } from '../plan/source-info.js';
import { isNeverDecoded } from '../plan/pass-through.js';
import type { Visitor } from '../visitor/visitor.js';
import { LayoutFile } from './layout-file.js';
import {
  currentOf,
  type ImageKey,
  type LearnedImage,
  type Scalable,
  summaryOf,
  withSighting,
} from './learned-image.js';
import { sizeAt } from './learned-size.js';
import { type LikelyWidth, likelyWidths } from './likely-widths.js';
import { ANY_PAGE, hostKeyOf, hostOf, pageOf } from './page.js';
import { withPlacing } from './placement.js';
import type { Report, ReportBody, ReportedImage, ReportedPaint } from './report.js';
import type { ReportStream } from './report-stream.js';
import { type Group, SizeTable } from './size-table.js';
import { emptySlot, withSlotSighting } from './slot.js';
import { SlotTable } from './slot-table.js';
import { type CountedScreen, type ReportedScreen, usualScreen, withScreen } from './usual-screens.js';

/** Gives a source's size and type, on one host or on any, if this node has served it. It never fetches the source. */
export type InfoOf = (source: string, host?: string) => SourceInfo | undefined;

interface Parts {
  readonly settings: Settings;
  readonly infoOf: InfoOf;
  readonly history: PurgeHistory;
  readonly clock: Clock;
  readonly log: Log;
}

/** What is learned of an image, for one visitor. */
export interface Lookup {
  readonly need?: LearnedNeed;
  /** For the page script: see `summaryOf`. */
  readonly summary: string;
  /** The visitor's class of viewport, or 0 if the summary is not for one class. */
  readonly group: number;
}

/** What one page view reports, once its URLs have been resolved to sources. */
export interface Reported {
  readonly pageUrl?: string;
  readonly images: readonly ReportedImage[];
  readonly paint?: ReportedPaint;
  readonly slots?: ReportBody['slots'];
}

const NOTHING: Lookup = { summary: '', group: 0 };
const ALL_PIXELS: LearnedNeed = { pixels: WHOLE, density: 1, isGuess: false };

/** The share of `layout.memory` that is for slots. */
const SLOTS_SHARE = 0.25;

/** Files below this size are not scaled: the saving would be less than the added URL and headers cost. */
const TINY_BYTES = 1500;

export function scalableOf(info: SourceInfo): Scalable | undefined {
  const { type, width, height, graphic } = info;
  const isLeftAlone =
    type === 'svg' || isNeverDecoded(info) || (type === 'png' && info.frames > 1) || info.isShownTurned;
  if (isLeftAlone || info.extra === 'density' || info.bytes < TINY_BYTES) return undefined;
  return { width, height, isHeavy: (type === 'png' || type === 'gif') && !graphic };
}

/** Learns from the page script's reports how wide each image is drawn, and gives later visitors that width. */
export class LayoutLearner {
  readonly table: SizeTable;
  readonly slots: SlotTable;
  infoOf: InfoOf;
  private readonly file?: LayoutFile;
  private stream?: ReportStream;
  private screens: readonly CountedScreen[] = [];
  private usual: { readonly phone?: ReportedScreen; readonly other?: ReportedScreen } = {};
  private position?: string;

  private constructor(private readonly parts: Parts) {
    const { settings, log } = parts;
    this.infoOf = parts.infoOf;
    this.table = new SizeTable(Math.ceil(settings.layout.memory * (1 - SLOTS_SHARE)));
    this.slots = new SlotTable(settings.layout.memory * SLOTS_SHARE);
    if (settings.cache.disk === 0) return;
    this.file = new LayoutFile(
      cacheFolder(settings),
      this.table,
      this.slots,
      () => ({ screens: this.screens, position: this.stream?.position }),
      log,
    );
  }

  static async open(parts: Parts): Promise<LayoutLearner> {
    const learner = new LayoutLearner(parts);
    const { screens = [], position } = (await learner.file?.load()) ?? {};
    learner.setScreens(screens);
    learner.position = position;
    return learner;
  }

  /** Follows the other nodes' reports. Purges must be caught up with first, or a replayed report could undo one. */
  async joinCluster(): Promise<void> {
    const { settings, history } = this.parts;
    if (settings.cluster.redis === undefined) return;
    const { ReportStream } = await import('./report-stream.js');
    const onReport = (report: Report, id: string): void => {
      const isCurrent = ({ source }: { source: string }): boolean => !history.hasPurged(source, id);
      const paint = report.paint && { ...report.paint, images: report.paint.images.filter(isCurrent) };
      this.apply({ ...report, images: report.images.filter(isCurrent), paint });
    };
    this.stream = new ReportStream(settings.cluster.redis, onReport, this.position);
  }

  /**
   * Finds the learned size of an image that is scaled at its own URL. This runs on every hit, so it reads no request
   * header unless something is learned of the image. With `onlyAs`, an image that any page uses in another way gets
   * nothing. `page` is used in place of `Referer`.
   */
  lookup(key: ImageKey, visitor: Visitor, options?: { onlyAs: UseKind; page: string }): Lookup {
    const onlyAs = options?.onlyAs;
    if (!this.table.ofSource(key.source)) return NOTHING;
    if (onlyAs && this.table.onAnyPage(key)?.use !== onlyAs) return NOTHING;
    const image = visitor.isForPage() ? this.imageOn(key, options?.page ?? visitor.referer()) : undefined;
    if (!image || (onlyAs && image.use !== onlyAs)) return NOTHING;
    // No other page may reuse what was scaled for this one.
    visitor.varyByReferer();
    if (image.use === 'whole') return { need: ALL_PIXELS, summary: summaryOf(image, []), group: 0 };

    const { cookie, fallback, maxDensity } = this.parts.settings.viewport;
    const known = visitor.screen(cookie);
    const usual =
      known || fallback !== 'guess' || visitor.isRobot()
        ? undefined
        : this.usual[visitor.isPhone() ? 'phone' : 'other'];
    const viewport = known?.width ?? usual?.viewport ?? 0;
    const density = Math.min(maxDensity, known?.density ?? usual?.density ?? 1);
    const size = viewport > 0 ? sizeAt(image.sizes, viewport) : undefined;
    // A background that needs all its pixels, such as a sprite, is not scaled at its own URL.
    const need =
      size && !(onlyAs && size.width === WHOLE)
        ? {
            pixels: nearestStep({ viewport, width: widthAt(size, viewport) }, density, size.isFixed),
            density,
            isGuess: !known,
          }
        : undefined;
    // With no cookie, only the script knows the viewport, so it is sent the sizes for every viewport.
    if (!known) return { need, summary: summaryOf(image, image.sizes), group: 0 };
    const group = viewportClass(viewport);
    return { need, summary: summaryOf(image, size?.viewportClass === group ? [size] : []), group };
  }

  /** The summary for every class of viewport. */
  summaryFor(key: ImageKey, referer: string): string {
    const image = this.imageOn(key, referer);
    return image ? summaryOf(image, image.sizes) : '';
  }

  /**
   * The images that a site's page has reported. The same object is returned until a report or a source's size changes
   * them, so callers can use it as a cache key.
   */
  imagesOf(pageUrl: string): Group | undefined {
    const [page, host] = [pageOf(pageUrl), hostOf(pageUrl)];
    for (const image of [...(this.table.ofPage(page)?.images ?? [])]) {
      // Marks the entry as recently used, so that pages which are being served are evicted last.
      this.table.get(image, page);
      const info = this.infoOf(image.source, host);
      const file = info ? scalableOf(info) : image.file;
      if (file?.width !== image.file?.width || file?.height !== image.file?.height)
        this.keep({ ...image, file });
    }
    return page === ANY_PAGE ? undefined : this.table.ofPage(page);
  }

  /** For warming: the widths that visitors will ask for of the uncropped image, on any page. */
  likelyWidthsOf(source: string): LikelyWidth[] {
    const { settings } = this.parts;
    const screens = this.screens.map((screen) => ({
      ...screen,
      density: Math.min(screen.density, settings.viewport.maxDensity),
    }));
    const widths = currentOf([...(this.table.ofSource(source)?.images ?? [])])
      .filter(({ shape }) => shape === 0)
      .flatMap((image) => likelyWidths(image, screens, maxScreenWidth(settings)));
    return [...new Map(widths.map((one) => [JSON.stringify(one), one])).values()];
  }

  /** Takes a report from a visitor, and gives the number of its images that counted on this node. */
  receive(screen: ReportedScreen, { pageUrl = '', images: reported, paint, slots = [] }: Reported): number {
    const { clock } = this.parts;
    const images = reported.map((image) => {
      const info = this.infoOf(image.source, hostOf(pageUrl));
      // Beside a page's own `srcset`, browsers may never request the `src`, so this node need not have served it.
      const isKnown = image.use === 'list' || this.knows(image.source);
      return { ...image, isKnown, file: info && image.id !== undefined ? scalableOf(info) : undefined };
    });
    const report = {
      ...screen,
      page: { page: pageOf(pageUrl) },
      at: Math.floor(clock.now() / 60_000),
      images,
      paint,
      template: slots.length > 0 ? { host: hostKeyOf(pageUrl), slots } : undefined,
    };
    // Behind a balancer, the node that serves an image is seldom the one that gets its report.
    if (images.length + slots.length > 0 || paint) this.stream?.publish(report);
    return this.apply(report);
  }

  async forget(purge: Purge): Promise<void> {
    for (const source of this.table.remove(purge)) this.file?.note(source);
    await this.file?.flush();
  }

  async close(): Promise<void> {
    this.stream?.close();
    await this.file?.flush();
  }

  private knows(source: string): boolean {
    return this.table.ofSource(source) !== undefined || this.infoOf(source) !== undefined;
  }

  /** A page that has never reported gets nothing, since it may use the image in any way. */
  private imageOn(key: ImageKey, referer: string): LearnedImage | undefined {
    const page = pageOf(referer);
    return page === ANY_PAGE ? this.table.onAnyPage(key) : this.table.get(key, page);
  }

  private keep(image: LearnedImage): void {
    this.table.set(image);
    this.file?.note(image);
  }

  private apply(report: Report): number {
    const { viewport, at } = report;
    const { page } = report.page;
    // Two URLs in one report may be one image, such as with and without `v`. It counts once, at its larger size.
    const counted = new Map<string, Report['images'][number]>();
    for (const image of report.images.toSorted((a, b) => a.width - b.width))
      if (image.isKnown || this.knows(image.source)) counted.set(`${image.shape} ${image.source}`, image);
    for (const { isFixed = false, ...image } of counted.values())
      this.keep(withSighting(this.table.peek(image, page), { ...image, isFixed, page, viewport, at }));
    if (counted.size > 0) this.setScreens(withScreen(this.screens, report));
    const { host = 0, slots = [] } = report.template ?? {};
    // A report counts once for each slot, however often it names that slot.
    for (const seen of new Map(slots.map((one) => [one.path.join(' '), one])).values()) {
      const slot = withSlotSighting(
        this.slots.peek(host, seen.path) ?? emptySlot(host, seen.path),
        seen,
        viewport,
        at,
      );
      this.slots.set(slot);
      this.file?.note(slot);
    }
    return counted.size + slots.length + (report.paint ? this.place(report, report.paint) : 0);
  }

  private place(
    { viewport, at, page: { page } }: Report,
    { query, hasLargest, images }: ReportedPaint,
  ): number {
    if (!hasLargest) return 0;
    const group = viewportClass(viewport);
    const largest = images.find(({ isLargest }) => isLargest);
    const displaced = [...(this.table.ofPage(page)?.images ?? [])].filter(
      ({ source, placement }) =>
        source !== largest?.source &&
        (placement?.largestIn.includes(group) === true ||
          placement?.preloadIn.some(([one]) => one === group)),
    );
    for (const image of displaced)
      this.keep({ ...image, placement: withPlacing(image.placement, { group, query, isLargest: false }) });
    if (!largest) return displaced.length;
    // An image that is never converted, such as an SVG, can be the largest too.
    const { source, id, isLate } = largest;
    const known = this.table.peek({ source, shape: 0 }, page) ?? {
      source,
      shape: 0,
      page,
      usedAt: at,
      sizes: [],
    };
    // For the use 'whole', `usedAt` decides when that use expires, so a paint must not renew it.
    const usedAt = known.use === 'whole' ? known.usedAt : at;
    const placing = { group, query, isLargest: true, isLate, displaces: displaced.length > 0 };
    this.keep({ ...known, id, usedAt, placement: withPlacing(known.placement, placing) });
    return 1;
  }

  private setScreens(screens: readonly CountedScreen[]): void {
    this.screens = screens;
    this.usual = { phone: usualScreen(screens, true), other: usualScreen(screens, false) };
  }
}
