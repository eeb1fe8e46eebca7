import { splitTarget } from '../../dialects/source-path.js';
import { hashOf } from '../../drawn-size.js';
import { queryOf } from '../../learning/page.js';
import type { Prediction } from '../../learning/slot.js';
import { offerOf } from '../../own-srcset.js';
import { isRemote } from '../../plan/source-paths.js';
import type { SlotPath } from '../../slots.js';
import { attributeOf, type Token } from './html-tokens.js';
import { isEditable } from './image-attributes.js';
import { editOf, type ImageEdit } from './image-edit.js';
import type { Knowledge, PageKnowledge } from './knowledge.js';
import { lateClassesOf, manifestOf, placesOf } from './learned-page.js';
import type { OwnPreload } from './own-preloads.js';
import type { PageHead } from './page-head.js';
import { PreloadIndex } from './preload-index.js';
import { type Preload, preloadLinks } from './preloads.js';

/** An `<img>`, or a `<source>` in its `<picture>`. */
export interface ImageTag {
  readonly src?: string;
  readonly srcset?: string;
  readonly sizes?: string;
  readonly ownWidth: number;
  readonly ratio?: number;
  /** False if a lazy loader will set its `srcset`, or if its `srcset` or `sizes` is not in quotes. */
  readonly isEditable: boolean;
}

export interface PageImage {
  /** Any sources, and last the `<img>`. */
  readonly tags: readonly ImageTag[];
  readonly slot?: readonly [name: string, pathOf: () => SlotPath];
  /** The tag has `crossorigin="use-credentials"`. Rightsize never sends a visitor's cookies to another host. */
  readonly needsCookies: boolean;
}

export type Editor = Pick<
  PageEditor,
  'editsFor' | 'noteStyle' | 'noteLink' | 'notePreload' | 'noteText' | 'preloads' | 'summary'
>;

export interface Permissions {
  /** Sizes may be written only if the page can also be given `early.js`. */
  readonly maySize: boolean;
  /** The page's policy lets it show images from its own host. */
  readonly mayShowOwnImages: boolean;
}

interface Edited {
  readonly edit: ImageEdit;
  /** The page gives the image no `srcset`. */
  readonly isPlain: boolean;
  /** The greatest width that its slot and its own `width` allow. */
  readonly room: number;
  /** The image's entry in the manifest: see `manifestOf`. */
  readonly summary: string;
  readonly member: string;
}

const QUOTED_IMAGE = /["']([^"'\s<>?]{1,500}\.(?:jpe?g|png|webp|avif|gif)(?:\?[^"'\s<>]{0,500})?)(?=["'])/gi;

/** These bound what reports can put ahead of a page's largest image, and what a huge page costs. */
const MOST = { urgentImages: 2, images: 2000, urlLength: 2000, srcsetLength: 20_000 };

/** Applies what has been learned to one visitor's page. Every URL that it writes is from that page, or from a public style sheet. */
export class PageEditor {
  /** The targets that the page has named so far. They are collected only until the preloads have been written. */
  private named: string[] | undefined = [];
  private readonly lateInSlots: Preload[] = [];
  private readonly preloaded = new PreloadIndex((url) => this.targetOf(url));
  private readonly edited = new Map<string, Edited>();
  private readonly slotsSeen = new Set<string>();
  private images = 0;
  private urgentImages = 0;

  private constructor(
    private readonly knowledge: Knowledge,
    private readonly known: PageKnowledge,
    private readonly base: URL,
    private readonly permissions: Permissions,
  ) {}

  /**
   * Gives nothing if there is nothing to do, or if the page's `<base>` is on another host. `inHeader` has the URLs of
   * the images that the `Link` header still preloads.
   */
  static open(
    knowledge: Knowledge,
    known: PageKnowledge,
    head: PageHead,
    inHeader: readonly string[],
    permissions: Permissions,
  ): PageEditor | undefined {
    const base = URL.parse(head.base ?? '', known.url);
    if (!base || base.host !== URL.parse(known.url)?.host || !(permissions.maySize || known.page?.usesStyles))
      return undefined;
    const editor = new PageEditor(knowledge, known, base, permissions);
    for (const tag of head.links) editor.noteLink(tag);
    for (const css of head.styles) editor.noteStyle(css);
    for (const href of inHeader) editor.preloaded.addSent(href);
    return editor;
  }

  /** Gives one edit for each of the image's tags. */
  editsFor({ tags, slot: place, needsCookies }: PageImage): ImageEdit[] {
    if ((this.images += tags.length) > MOST.images) return [];
    const slot = place && this.known.slots?.predict(...place);
    const asLargest = this.placeInSlot(slot);
    const edits = tags.map((tag) => this.editFor(tag, slot, asLargest, tags.length === 1, needsCookies));
    const isLargest = edits.some((edit) => edit.isLargest) && this.urgentImages++ < MOST.urgentImages;
    return edits.map((edit, at) => ({ ...edit, isLargest: isLargest && at === tags.length - 1 }));
  }

  noteLink(tag: Token): void {
    if (/stylesheet/i.test(attributeOf(tag, 'rel') ?? '') && this.known.page?.late.length)
      this.named = this.named?.concat(
        this.knowledge.styles.publicTargetsOf(attributeOf(tag, 'href') ?? '', this.base),
      );
  }

  notePreload(preload: OwnPreload): void {
    const { tag, text } = preload;
    const mayChange = this.permissions.maySize && isEditable(tag, text, text.indexOf('<'));
    this.preloaded.add(preload, mayChange, (target) => this.edited.get(target)?.edit);
  }

  noteStyle(css: string): void {
    const targets = this.known.page?.usesStyles ? this.knowledge.styles.note(css, this.base) : [];
    for (const target of targets) this.named?.push(target);
  }

  /** A script or a lazy loader may be what shows the largest image, and its URL is then a string in the page. */
  noteText(textOf: () => string): void {
    for (const [, url = ''] of this.known.page?.late.length ? textOf().matchAll(QUOTED_IMAGE) : [])
      this.named?.push(this.targetOf(url) ?? '');
  }

  preloads(): string {
    const { knowledge, known, named = [] } = this;
    this.named = undefined;
    const query = queryOf(splitTarget(known.url)[1]);
    const ofPage = (known.page?.late ?? []).flatMap((own): Preload[] => {
      const target = named.find((one) => hashOf(one) === own.id);
      if (!target || own.use === 'list' || knowledge.isExcluded(target)) return [];
      const file = knowledge.fileOf(target, known, own);
      const { srcset, sizes } =
        this.edited.get(target)?.edit ??
        editOf(
          { url: target, density: 1 },
          knowledge.expect({ own, file, ownWidth: 0, isOnOtherHost: isRemote(target) }),
          (url) => (this.permissions.maySize ? knowledge.sizedAt(url) : undefined),
        );
      return [{ groups: lateClassesOf(own, query), target, srcset, sizes }];
    });
    return preloadLinks([...ofPage, ...this.lateInSlots].filter(({ target }) => !this.preloaded.has(target)));
  }

  /** Tells the script what was expected of each image. It comes last, since only then are the images known. */
  summary(): string {
    const members = [...this.edited.values()].map(({ summary, member }) => [summary, member] as const);
    return members.length > 0 ? `<!--rightsize ${manifestOf(members)}-->` : '';
  }

  private targetOf(url: string): string | undefined {
    // A letter that is not UTF-8 would become the URL of another file.
    const isReadable = url.length <= MOST.urlLength && !url.includes('\uFFFD');
    const target = isReadable ? this.knowledge.targetOf(url, this.base) : undefined;
    return target !== undefined && !this.permissions.mayShowOwnImages && isRemote(target)
      ? undefined
      : target;
  }

  /** The URL that takes `_w` for one file of a page's own `srcset`, or nothing if that file cannot be sized. */
  private readonly sizedAt = (url: string): string | undefined => {
    const target = this.targetOf(url);
    const isSizable = target !== undefined && this.knowledge.fileOf(target, this.known) !== null;
    return isSizable ? this.knowledge.sizedAt(target) : undefined;
  };

  private editFor(
    tag: ImageTag,
    slot: Prediction | undefined,
    asLargest: Prediction | undefined,
    isAlone: boolean,
    needsCookies: boolean,
  ): ImageEdit {
    const { knowledge, known } = this;
    const { src, srcset, sizes, ownWidth, ratio } = tag;
    const offer = (srcset?.length ?? 0) <= MOST.srcsetLength ? offerOf(src, srcset) : undefined;
    const target = offer && this.targetOf(offer.url);
    if (!offer || target === undefined) return {};
    this.named?.push(target);
    const isPlain = srcset === undefined;
    const earlier = this.edited.get(target);
    const isFree =
      tag.isEditable && !(needsCookies && isRemote(target)) && (!!offer.widths || sizes === undefined);
    // If a preload has been sent unedited, its file is already downloading, and another size would be a second download.
    if (!this.permissions.maySize || !isFree || !this.preloaded.allowsEditing(tag)) {
      this.preloaded.settle(tag);
      return {};
    }

    const id = hashOf(target);
    const own = known.page?.imageOf(id);
    const file = knowledge.fileOf(target, known, own, slot?.isGuess === false);
    const expected = knowledge.expect({
      own,
      slot,
      file,
      ownWidth,
      ratio,
      list: offer.widths && { sizes },
      density: offer.density,
      isOnOtherHost: isRemote(target),
    });
    const largestIn = own?.placement?.largestIn ?? asLargest?.largestIn ?? [];
    const fresh = {
      isPlain,
      edit: editOf(offer, expected, offer.widths ? this.sizedAt : () => knowledge.sizedAt(target)),
      room: Math.min(ownWidth || Infinity, Math.max(0, ...(slot?.rooms ?? []).map(({ width }) => width))),
      summary: expected.summary + placesOf(largestIn, own ? lateClassesOf(own) : (asLargest?.lateIn ?? [])),
      member: `${id.toString(36)}${file ? `:+:${file.width}:${file.height}` : ''}`,
    };
    // If the page has already shown this image larger, or unscaled, reuse that file to save a download.
    const isRepeat =
      isPlain && earlier?.isPlain === true && (earlier.room >= fresh.room || !earlier.edit.srcset);
    if (!isRepeat) this.edited.set(target, fresh);
    const edit = {
      ...(isRepeat ? earlier : fresh).edit,
      isLargest: largestIn.length > 0 && !(isPlain && earlier),
    };
    if (edit.isLargest) knowledge.noteLargest(known, target);
    this.preloaded.settle(tag, edit);
    if (asLargest && isPlain && isAlone) this.lateInSlots.push({ ...edit, groups: asLargest.lateIn, target });
    return edit;
  }

  /** Gives the slot if it predicts that this image is the largest paint. Only a slot's first image can be. */
  private placeInSlot(slot: Prediction | undefined): Prediction | undefined {
    const isFirst = slot !== undefined && slot.largestIn.length > 0 && !this.slotsSeen.has(slot.tags);
    if (isFirst) this.slotsSeen.add(slot.tags);
    return isFirst && !this.known.page?.hasLargest ? slot : undefined;
  }
}
