import { neededPixels, viewportClass, widthAt } from '../drawn-size.js';
import type { Purge, PurgeHistory } from '../cache/purges/history.js';
import type { Clock } from '../clock.js';
import { cacheFolder } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import type { Log } from '../log.js';
import type { LearnedNeed } from '../plan/negotiation.js';
import type { Visitor } from '../visitor/visitor.js';
import { LayoutFile } from './layout-file.js';
import {
  differsByPage,
  summaryOf,
  type LearnedSize,
  sizeFor,
  sizeNear,
  withObservation,
} from './learned-size.js';
import { type Page, pageOf } from './page.js';
import type { ImageKey, Report } from './report.js';
import type { ReportStream } from './report-stream.js';
import { SizeTable } from './size-table.js';
import { type CountedScreen, type ReportedScreen, usualScreen, withScreen } from './usual-screens.js';

interface Parts {
  readonly settings: Settings;
  /** Whether this node has served the source. A report never makes it find out. */
  readonly isKnown: (source: string) => boolean;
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

const NOTHING: Lookup = { summary: '', group: 0 };

/** Learns from the page script's reports how wide each image is drawn, and gives later visitors that width. */
export class LayoutLearner {
  readonly table: SizeTable;
  private readonly file?: LayoutFile;
  private stream?: ReportStream;
  private screens: readonly CountedScreen[] = [];
  private usual: { readonly phone?: ReportedScreen; readonly other?: ReportedScreen } = {};
  private position?: string;

  private constructor(private readonly parts: Parts) {
    const { settings, log } = parts;
    this.table = new SizeTable(settings.layout.memory);
    if (settings.cache.disk === 0) return;
    this.file = new LayoutFile(
      cacheFolder(settings),
      this.table,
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
      this.apply({ ...report, images: report.images.filter(({ source }) => !history.hasPurged(source, id)) });
    };
    this.stream = new ReportStream(settings.cluster.redis, onReport, this.position);
  }

  /** It runs on every hit. Of an image with nothing learned, it reads no header. */
  lookup({ source, shape }: ImageKey, visitor: Visitor): Lookup {
    const sizes = this.table.get(source);
    if (!sizes || !visitor.isForPage()) return NOTHING;
    const { cookie, fallback, maxDensity } = this.parts.settings.viewport;
    const page = pageOf(visitor.referer());
    const known = visitor.screen(cookie);
    const usual =
      known || fallback !== 'guess' || visitor.isRobot()
        ? undefined
        : this.usual[visitor.isPhone() ? 'phone' : 'other'];
    const viewport = known?.width ?? usual?.viewport;
    const density = Math.min(maxDensity, known?.density ?? usual?.density ?? 1);
    if (viewport === undefined) return { summary: this.summariesOf(sizes, shape, page), group: 0 };

    const group = viewportClass(viewport);
    const own = sizeFor(sizes, shape, group, page);
    const nearest = own ?? sizeNear(sizes, shape, viewport, page);
    // With no cookie the script may be blocked, and could not replace another page's thumbnail.
    const size = known || nearest?.page === page.page ? nearest : undefined;
    if (size && differsByPage(sizes, size)) visitor.varyByReferer();
    const need = size && {
      pixels: neededPixels({ viewport, width: widthAt(size, viewport) }, density),
      density,
      isGuess: !known,
    };
    // With no cookie, only the script knows the viewport, so it is told of them all.
    if (!known) return { need, summary: this.summariesOf(sizes, shape, page), group: 0 };
    return { need, summary: own ? summaryOf(own, page, this.minutes) : '', group };
  }

  /** The summary for every class of viewport. */
  summaryFor({ source, shape }: ImageKey, referer: string): string {
    return this.summariesOf(this.table.peek(source) ?? [], shape, pageOf(referer));
  }

  /** Takes a report from a visitor, and gives the number of its images that counted on this node. */
  receive(
    screen: ReportedScreen,
    referer: string,
    images: readonly (ImageKey & { width: number })[],
  ): number {
    const marked = images.map((image) => ({ ...image, isKnown: this.knows(image.source) }));
    const report = { ...screen, page: pageOf(referer), at: this.minutes(), images: marked };
    // Behind a balancer, the node that serves an image is seldom the one that gets its report.
    if (images.length > 0) this.stream?.publish(report);
    return this.apply(report);
  }

  async forget(purge: Purge): Promise<void> {
    for (const source of this.table.remove(purge)) this.file?.noteChange(source);
    await this.file?.flush();
  }

  async close(): Promise<void> {
    this.stream?.close();
    await this.file?.flush();
  }

  private readonly minutes = (): number => Math.floor(this.parts.clock.now() / 60_000);

  private knows(source: string): boolean {
    return this.table.peek(source) !== undefined || this.parts.isKnown(source);
  }

  private summariesOf(sizes: readonly LearnedSize[], shape: number, page: Page): string {
    let summaries = '';
    for (const group of new Set(sizes.map((size) => size.viewportClass))) {
      const size = sizeFor(sizes, shape, group, page);
      if (size) summaries += summaryOf(size, page, this.minutes);
    }
    return summaries;
  }

  private apply(report: Report): number {
    const { viewport, page, at } = report;
    // Two URLs in one report may be one image, such as with and without `v`. It counts once, at its larger size.
    const counted = new Map<string, Report['images'][number]>();
    for (const image of report.images.toSorted((a, b) => a.width - b.width))
      if (image.isKnown || this.knows(image.source)) counted.set(`${image.shape} ${image.source}`, image);
    for (const { source, shape, width } of counted.values()) {
      this.table.set(
        source,
        withObservation(this.table.peek(source) ?? [], { ...page, shape, viewport, width, at }),
      );
      this.file?.noteChange(source);
    }
    if (counted.size > 0) this.setScreens(withScreen(this.screens, report));
    return counted.size;
  }

  private setScreens(screens: readonly CountedScreen[]): void {
    this.screens = screens;
    this.usual = { phone: usualScreen(screens, true), other: usualScreen(screens, false) };
  }
}
