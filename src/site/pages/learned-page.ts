import { digestOf } from '../../digest.js';
import { hashOf } from '../../drawn-size.js';
import { currentOf, type LearnedImage, summaryOf } from '../../learning/learned-image.js';
import { maxScreenWidth } from '../../plan/negotiation.js';
import type { Rules } from '../../plan/rules.js';
import { sizesBeforeOwn, sizesFor } from './sizes-attribute.js';
import { srcsetFor } from './srcset.js';

/** What to write for one `<img>`, ready for HTML. */
export interface ImageEdit {
  /** For one with no `srcset`. */
  readonly attributes?: string;
  /** For one with its own. */
  readonly sizesBeforeOwn?: string;
}

const NO_EDIT: ImageEdit = {};
const MAX_REMEMBERED = 1000;
const MAX_URL_LENGTH = 1000;

/** Images with the same sizes share a line: `<use> <summary>=<id>:<source's width>:<height>,…;…`. */
function manifestOf(images: readonly LearnedImage[]): string {
  const lines = new Map<string, string[]>();
  for (const image of images) {
    const head = `${image.use ?? ''}${summaryOf(image, image.sizes)}`;
    lines.set(head, [...(lines.get(head) ?? []), `${image.id?.toString(36) ?? ''}:${image.file?.width ?? 0}:${image.file?.height ?? 0}`]);
  }
  return [...lines].map(([head, members]) => `${head}=${members.join(',')}`).join(';');
}

/** What one page has reported, in the forms that go into it. It names no URL, since the page may be a personal one. */
export class LearnedPage {
  /** For the script. */
  readonly manifest: string;
  /** Changes whenever the page would be rewritten in another way. */
  readonly mark: string;
  readonly hasImages: boolean;
  private readonly byId: ReadonlyMap<number | undefined, LearnedImage>;
  private readonly edits = new Map<string, ImageEdit>();
  private base = '';

  constructor(
    all: readonly LearnedImage[],
    private readonly rules: Rules,
  ) {
    const images = currentOf(all.filter(({ id }) => id !== undefined)).sort((a, b) => (a.id ?? 0) - (b.id ?? 0));
    const written = images.map(({ sizes, file }) => [file?.isHeavy, sizes.map(({ isFixed }) => isFixed)]);
    this.byId = new Map(images.map((image) => [image.id, image]));
    this.manifest = manifestOf(images);
    this.hasImages = rules.settings.layout.rewrite && images.some(({ use }) => use === 'image' || use === 'list');
    this.mark = digestOf(JSON.stringify([this.manifest, this.hasImages, written]));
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
    const url = URL.parse(src, base.href);
    if (url?.host !== base.host || !url.protocol.startsWith('http') || /^\s*(\?|$)|#/.test(src)) return NO_EDIT;
    const target = url.pathname + url.search;
    const { use, sizes = [], file } = this.byId.get(hashOf(target)) ?? {};
    if (sizes.length === 0 || excludes?.(target)) return NO_EDIT;
    if (use === 'list') return { sizesBeforeOwn: sizesBeforeOwn(sizes) };
    if (use !== 'image' || !file || !(file.isHeavy || sizes.some(({ width }) => width < file.width))) return NO_EDIT;
    const srcset = srcsetFor(target.replaceAll('&', '&amp;'), sizes, file, maxScreenWidth(settings));
    const escaped = target.includes('?') ? srcset.replaceAll('&_w=', '&amp;_w=') : srcset;
    return { attributes: ` srcset="${escaped}" sizes="${sizesFor(sizes, file.width)}"` };
  }
}
