import { digestOf } from '../../digest.js';
import { classLimit, hashOf } from '../../drawn-size.js';
import { currentOf, type LearnedImage, summaryOf } from '../../learning/learned-image.js';
import { queryOf } from '../../learning/page.js';
import { placesOf, priorityOf } from '../../learning/placement.js';
import { openTag } from '../../markup/html.js';
import { maxScreenWidth } from '../../plan/negotiation.js';
import type { Rules } from '../../plan/rules.js';
import { sizesBeforeOwn } from './sizes-attribute.js';
import { candidatesFor } from './srcset.js';
import { targetOn } from './styles.js';

/** What to write for one `<img>`, ready for HTML. */
export interface ImageEdit {
  /** For one with no `srcset`. */
  readonly attributes?: string;
  /** For one with its own. */
  readonly sizesBeforeOwn?: string;
  readonly priority?: 'high' | 'low';
}

const NO_EDIT: ImageEdit = {};
const MAX_REMEMBERED = 1000;
const MAX_URL_LENGTH = 1000;

/** Reports come from strangers. These bound what they can add to a page's head, and put ahead of its largest image. */
const MOST = { manifestLength: 24_000, urgentImages: 2 };

/** Images with the same sizes share a line: `<use> <summary> <places>=<id>:<source's width>:<height>,…;…`. */
function manifestOf(images: readonly LearnedImage[]): string {
  const lines = new Map<string, string[]>();
  for (const image of images) {
    const head = `${image.use ?? ''}${summaryOf(image, image.sizes)}${placesOf(image.placement)}`;
    lines.set(head, [
      ...(lines.get(head) ?? []),
      `${image.id?.toString(36) ?? ''}:${image.file?.width ?? 0}:${image.file?.height ?? 0}`,
    ]);
  }
  const text = [...lines].map(([head, members]) => `${head}=${members.join(',')}`).join(';');
  return text.length > MOST.manifestLength
    ? text.slice(0, text.lastIndexOf(';', MOST.manifestLength) + 1)
    : text;
}

function mediaFor(groups: readonly number[]): string {
  const firsts = groups.filter((group) => !groups.includes(group - 1)).sort((a, b) => a - b);
  const lasts = groups.filter((group) => !groups.includes(group + 1)).sort((a, b) => a - b);
  return firsts
    .map(
      (first, at) =>
        `(min-width:${classLimit(first - 1) + 1}px) and (max-width:${classLimit(lasts[at] ?? first)}px)`,
    )
    .join(',');
}

/** What one page has reported, in the forms that go into it. It holds no URL, since each visitor's page may be their own. */
export class LearnedPage {
  /** For the script. */
  readonly manifest: string;
  /** Changes whenever the page would be rewritten in another way. */
  readonly mark: string;
  readonly hasImages: boolean;
  /** Whether it matters which URLs the page's own styles name. */
  readonly usesStyles: boolean;
  private readonly byId: ReadonlyMap<number | undefined, LearnedImage>;
  private readonly preloaded: readonly LearnedImage[];
  private readonly urgent: readonly LearnedImage[];
  private readonly edits = new Map<string, ImageEdit>();
  private base = '';

  constructor(
    all: readonly LearnedImage[],
    private readonly rules: Rules,
  ) {
    const images = currentOf(all.filter(({ id }) => id !== undefined)).sort(
      (a, b) => (a.id ?? 0) - (b.id ?? 0),
    );
    const written = images.map(({ sizes, file, placement }) => [
      file?.isHeavy,
      placement,
      sizes.map(({ isFixed }) => isFixed),
    ]);
    this.byId = new Map(images.map((image) => [image.id, image]));
    const classesOf = ({ placement }: LearnedImage): number => placement?.largestIn.length ?? 0;
    this.urgent = images.toSorted((a, b) => classesOf(b) - classesOf(a)).slice(0, MOST.urgentImages);
    this.manifest = manifestOf(images);
    this.hasImages =
      rules.settings.layout.rewrite &&
      images.some(({ use, placement }) => use === 'image' || use === 'list' || placement);
    this.preloaded = images.filter(({ placement }) => placement?.preloadIn.length);
    this.usesStyles = this.preloaded.length > 0 || images.some(({ use }) => use === 'background');
    this.mark = digestOf(JSON.stringify([this.manifest, this.hasImages, written]));
  }

  /** `named` are the targets in this very page and its public style sheets. No viewport gets more than one link. */
  preloadsFor(query: string, named: readonly string[], isRewritten: boolean): string {
    const wanted = queryOf(query);
    const links = this.preloaded.map((image) => {
      const { preloadIn = [] } = image.placement ?? {};
      const url = named.find((target) => hashOf(target) === image.id);
      const groups = preloadIn.filter(([, one]) => one === wanted).map(([group]) => group);
      if (!url || groups.length === 0 || image.use === 'list' || this.rules.excludes?.(url)) return '';
      const candidates = isRewritten
        ? candidatesFor(url, image, maxScreenWidth(this.rules.settings))
        : undefined;
      const what = candidates
        ? { imagesrcset: candidates.srcset, imagesizes: candidates.sizes }
        : { href: url };
      return openTag('link', {
        rel: 'preload',
        as: 'image',
        fetchpriority: 'high',
        media: mediaFor(groups),
        ...what,
      });
    });
    return links.join('');
  }

  /** `base` is what `src` is resolved against, and has the page's own host. */
  editFor(src: string, base: URL): ImageEdit {
    if (src.length > MAX_URL_LENGTH) return NO_EDIT;
    const folder = base.origin + base.pathname;
    if (folder !== this.base || this.edits.size > MAX_REMEMBERED) this.edits.clear();
    this.base = folder;
    const edit = this.edits.get(src) ?? this.newEdit(src, base);
    // A piece of a page's text would keep all of that text alive.
    if (!this.edits.has(src)) this.edits.set(Buffer.from(src).toString(), edit);
    return edit;
  }

  private newEdit(src: string, base: URL): ImageEdit {
    const { excludes, settings } = this.rules;
    const target = targetOn(src, base);
    if (target === undefined) return NO_EDIT;
    const image = this.byId.get(hashOf(target));
    if (!image || excludes?.(target)) return NO_EDIT;
    const placed = priorityOf(image.placement);
    const priority = placed === 'high' && !this.urgent.includes(image) ? undefined : placed;
    if (image.use === 'list') return { priority, sizesBeforeOwn: sizesBeforeOwn(image.sizes) };
    const { srcset, sizes = '' } = candidatesFor(target, image, maxScreenWidth(settings)) ?? {};
    return {
      priority,
      attributes: srcset && ` srcset="${srcset.replaceAll('&', '&amp;')}" sizes="${sizes}"`,
    };
  }
}
