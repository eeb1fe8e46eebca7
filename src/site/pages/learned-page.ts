import { digestOf } from '../../digest.js';
import { currentOf, type LearnedImage, summaryOf } from '../../learning/learned-image.js';

/** Reports come from strangers, and this bounds what they can add to a page. */
const MAX_MANIFEST_LENGTH = 24_000;

/** For the script: `!<class>` for each class of viewport in which an image is the largest paint, and `~<class>` if it is found late. */
export function placesOf(largestIn: readonly number[], lateIn: readonly number[]): string {
  return [...largestIn.map((group) => ` !${group}`), ...lateIn.map((group) => ` ~${group}`)].join('');
}

/**
 * Builds the manifest, which tells the page script what is known of each image: `<summary>=<member>,<member>;…`. A
 * member is one image, and starts with a hash of its URL. Images with the same summary share an entry.
 */
export function manifestOf(members: Iterable<readonly [summary: string, member: string]>): string {
  const lines = new Map<string, string>();
  for (const [summary, member] of members)
    lines.set(summary, lines.has(summary) ? `${lines.get(summary) ?? ''},${member}` : member);
  const text = [...lines].map(([summary, all]) => `${summary}=${all}`).join(';');
  return text.length > MAX_MANIFEST_LENGTH
    ? text.slice(0, text.lastIndexOf(';', MAX_MANIFEST_LENGTH) + 1)
    : text;
}

export function lateClassesOf({ placement }: LearnedImage, query?: number): number[] {
  return (placement?.preloadIn ?? []).filter(([, one]) => (query ?? one) === one).map(([group]) => group);
}

/**
 * What one page has reported of its own images. Its manifest has no URL and no source's size, since the page may show
 * each visitor different, private images.
 */
export class LearnedPage {
  /** For the script. An image that can be scaled has a `+` after its hash. */
  readonly manifest: string;
  /** Changes whenever the page would be rewritten in another way. */
  readonly digest: string;
  readonly hasImages: boolean;
  /** Whether a report has named its largest paint, which then overrules what its slots say. */
  readonly hasLargest: boolean;
  /** Whether it matters which URLs the page's own styles name. */
  readonly usesStyles: boolean;
  /** The images that a browser finds late, and that so need a preload. */
  readonly late: readonly LearnedImage[];
  private readonly byId: ReadonlyMap<number | undefined, LearnedImage>;

  constructor(all: readonly LearnedImage[]) {
    const images = currentOf(all.filter(({ id }) => id !== undefined)).sort(
      (a, b) => (a.id ?? 0) - (b.id ?? 0),
    );
    this.byId = new Map(images.map((image) => [image.id, image]));
    this.manifest = manifestOf(
      images.map((image) => [
        `${image.use ?? ''}${summaryOf(image, image.sizes)}${placesOf(image.placement?.largestIn ?? [], lateClassesOf(image))}`,
        `${image.id?.toString(36) ?? ''}${image.file ? ':+' : ''}`,
      ]),
    );
    this.hasLargest = images.some(({ placement }) => placement?.largestIn.length);
    this.hasImages = this.hasLargest || images.some(({ use }) => use === 'image' || use === 'list');
    this.late = images.filter(({ placement }) => placement?.preloadIn.length);
    this.usesStyles = this.late.length > 0 || images.some(({ use }) => use === 'background');
    const unlisted = images.map(({ sizes, file, placement }) => [
      file,
      placement,
      sizes.map(({ isFixed }) => isFixed),
    ]);
    this.digest = digestOf(JSON.stringify([this.manifest, unlisted]));
  }

  imageOf(id: number): LearnedImage | undefined {
    return this.byId.get(id);
  }
}
