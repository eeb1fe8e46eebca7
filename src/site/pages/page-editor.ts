import { splitTarget } from '../../dialects/source-path.js';
import { hashOf } from '../../drawn-size.js';
import { queryOf } from '../../learning/page.js';
import type { Prediction } from '../../learning/slot.js';
import type { SlotPath } from '../../slots.js';
import type { ExpectedImage } from './expected-image.js';
import { attributeOf, type Token } from './html-tokens.js';
import type { ImageEdit } from './image-attributes.js';
import { lateClassesOf, manifestOf, placesOf } from './learned-page.js';
import type { Knowledge, PageKnowledge } from './knowledge.js';
import type { PageHead } from './page-head.js';
import { type Preload, preloadLinks } from './preloads.js';
import { srcsetOf } from './srcset.js';
import { targetOn } from './styles.js';

/** One `<img>` of a page. */
export interface PageImage {
  readonly src: string;
  readonly srcset?: string;
  readonly ownWidth: number;
  readonly ratio?: number;
  readonly slot?: readonly [name: string, pathOf: () => SlotPath];
}

export type Editor = Pick<
  PageEditor,
  'editFor' | 'noteStyle' | 'noteLink' | 'noteText' | 'preloads' | 'summary'
>;

interface Edited {
  readonly expected: ExpectedImage;
  /** Ready for HTML. */
  readonly srcset?: string;
  /** The most room that its slot has. */
  readonly room: number;
  readonly places: string;
  /** Its name in the summary. */
  readonly member: string;
}

const QUOTED_IMAGE = /["']([^"'\s<>?]{1,500}\.(?:jpe?g|png|webp|avif|gif)(?:\?[^"'\s<>]{0,500})?)(?=["'])/gi;

/** These bound what reports can put ahead of a page's largest image, and what a huge page costs. */
const MOST = { urgentImages: 2, images: 2000, urlLength: 1000 };

/** Applies what has been learned to one visitor's page. Every URL that it writes is from that page, or from a public style sheet. */
export class PageEditor {
  /** The targets that the page has named so far. They are collected only until the preloads have been written. */
  private named: string[] | undefined = [];
  private readonly lateInSlots: Preload[] = [];
  /** What the page preloads itself. Another size of it would be a second download. */
  private readonly preloaded = new Set<string>();
  private readonly edited = new Map<string, Edited>();
  private readonly slotsSeen = new Set<string>();
  private images = 0;
  private urgentImages = 0;

  private constructor(
    private readonly knowledge: Knowledge,
    private readonly known: PageKnowledge,
    private readonly base: URL,
    /** Sizes need the early script. */
    private readonly maySize: boolean,
  ) {}

  /** Gives nothing if there is nothing to do, or if the page's `<base>` is on another host. `link` is its `Link` header. */
  static open(
    knowledge: Knowledge,
    known: PageKnowledge,
    head: PageHead,
    link: string,
    maySize: boolean,
  ): PageEditor | undefined {
    const base = URL.parse(head.base ?? '', known.url);
    if (!base || base.host !== URL.parse(known.url)?.host || !(maySize || known.page?.usesStyles))
      return undefined;
    const editor = new PageEditor(knowledge, known, base, maySize);
    for (const tag of head.links) editor.noteLink(tag);
    for (const css of head.styles) editor.noteStyle(css);
    for (const [, href = ''] of link.matchAll(/<([^>]*)>[^<]*as="?image/gi))
      editor.preloaded.add(targetOn(href, base) ?? '');
    return editor;
  }

  editFor(image: PageImage): ImageEdit {
    const { knowledge, known } = this;
    const isWithinBounds = this.images++ < MOST.images && image.src.length <= MOST.urlLength;
    const target = isWithinBounds ? knowledge.targetOf(image.src, this.base) : undefined;
    if (target === undefined) return {};
    this.named?.push(target);
    if (!this.maySize || this.preloaded.has(target) || this.preloaded.has(image.srcset ?? target)) return {};

    const id = hashOf(target);
    const own = known.page?.imageOf(id);
    const slot = image.slot && known.slots?.predict(...image.slot);
    const file = knowledge.fileOf(target, known, own);
    const expected = knowledge.expect({
      own,
      slot,
      file,
      hasOwnList: image.srcset !== undefined,
      ownWidth: image.ownWidth,
      ratio: image.ratio,
    });
    const inSlot = this.placeInSlot(slot);
    const largestIn = own?.placement?.largestIn ?? inSlot?.largestIn ?? [];
    const fresh = {
      expected,
      srcset: expected.candidates?.length ? srcsetOf(target, expected.candidates, true) : undefined,
      room: Math.min(
        image.ownWidth || Infinity,
        Math.max(0, ...(slot?.rooms ?? []).map(({ width }) => width)),
      ),
      places: placesOf(largestIn, own ? lateClassesOf(own) : (inSlot?.lateIn ?? [])),
      member: `${id.toString(36)}${file ? `:+:${file.width}:${file.height}` : ''}`,
    };
    // A thumbnail of an image that the page has shown larger takes that same file.
    const earlier = image.srcset === undefined ? this.edited.get(target) : undefined;
    const edited = earlier?.srcset && earlier.room >= fresh.room ? earlier : fresh;
    if (!earlier || earlier.room < fresh.room) this.edited.set(target, fresh);

    const { srcset } = edited;
    const { sizes, candidates = [] } = edited.expected;
    const isLargest = largestIn.length > 0 && !earlier && this.urgentImages++ < MOST.urgentImages;
    if (isLargest) knowledge.noteLargest(known, target);
    if (inSlot && image.srcset === undefined)
      this.lateInSlots.push({ groups: inSlot.lateIn, target, srcset: srcsetOf(target, candidates), sizes });
    return image.srcset === undefined
      ? {
          isLargest,
          attributes: srcset && ` srcset="${srcset}" sizes="${sizes ?? ''}"`,
        }
      : { isLargest, sizesBeforeOwn: sizes };
  }

  noteLink(tag: Token): void {
    const [rel = '', href = ''] = [attributeOf(tag, 'rel'), attributeOf(tag, 'href')];
    if (/stylesheet/i.test(rel) && this.known.page?.late.length)
      this.named = this.named?.concat(this.knowledge.styles.publicTargetsOf(href, this.base));
    if (/preload/i.test(rel) && attributeOf(tag, 'as') === 'image')
      this.preloaded.add(attributeOf(tag, 'imagesrcset') ?? targetOn(href, this.base) ?? '');
  }

  noteStyle(css: string): void {
    const targets = this.known.page?.usesStyles ? this.knowledge.styles.note(css, this.base) : [];
    for (const target of targets) this.named?.push(target);
  }

  /** A script or a lazy loader may be what shows the largest image, and its URL is then a string in the page. */
  noteText(textOf: () => string): void {
    for (const [, url = ''] of this.known.page?.late.length ? textOf().matchAll(QUOTED_IMAGE) : [])
      this.named?.push(this.knowledge.targetOf(url, this.base) ?? '');
  }

  preloads(): string {
    const { knowledge, known, named = [] } = this;
    this.named = undefined;
    const query = queryOf(splitTarget(known.url)[1]);
    const ofPage = (known.page?.late ?? []).flatMap((own): Preload[] => {
      const target = named.find((one) => hashOf(one) === own.id);
      if (!target || own.use === 'list' || this.preloaded.has(target) || knowledge.isExcluded(target))
        return [];
      const file = knowledge.fileOf(target, known, own);
      const { candidates = [], sizes } =
        this.edited.get(target)?.expected ?? knowledge.expect({ own, file, hasOwnList: false, ownWidth: 0 });
      const srcset = this.maySize ? srcsetOf(target, candidates) : undefined;
      return [{ groups: lateClassesOf(own, query), target, srcset, sizes }];
    });
    return preloadLinks([...ofPage, ...this.lateInSlots]);
  }

  /** Tells the script what was expected of each image. It comes last, since only then are the images known. */
  summary(): string {
    const members = [...this.edited.values()].map(
      ({ expected, places, member }) => [expected.summary + places, member] as const,
    );
    return members.length > 0 ? `<!--rightsize ${manifestOf(members)}-->` : '';
  }

  /** Only a slot's first image can be the largest paint. */
  private placeInSlot(slot: Prediction | undefined): Prediction | undefined {
    const isFirst = slot !== undefined && slot.largestIn.length > 0 && !this.slotsSeen.has(slot.tags);
    if (isFirst) this.slotsSeen.add(slot.tags);
    return isFirst && !this.known.page?.hasLargest ? slot : undefined;
  }
}
