import { filesIn, type ListedFile } from '../../own-srcset.js';
import { attributeOf, urlsOf } from './html-tokens.js';
import type { ImageEdit } from './image-edit.js';
import type { OwnPreload } from './own-preloads.js';

/** What an image or a preload asks for: a list if it has one, and otherwise one URL. */
interface Asked {
  readonly src?: string;
  readonly srcset?: string;
  readonly sizes?: string;
}

/** These bound what a huge page costs. */
const MOST = { files: 2000, preloadsOfFile: 4 };

function askedBy({ tag }: OwnPreload): Asked {
  const srcset = urlsOf(tag, 'imagesrcset');
  return {
    src: srcset === undefined ? urlsOf(tag, 'href') : undefined,
    srcset,
    sizes: attributeOf(tag, 'imagesizes'),
  };
}

/** One page's own preloads, by the files that they name. */
export class PreloadIndex {
  /** A null stands for a preload in the `Link` header, which cannot be edited. */
  private readonly byTarget = new Map<string, (OwnPreload | null)[]>();

  constructor(private readonly targetOf: (url: string) => string | undefined) {}

  has(target: string): boolean {
    return this.byTarget.has(target);
  }

  addSent(href: string): void {
    for (const target of this.targetsOf({ src: href })) this.byTarget.set(target, [null]);
  }

  /** The preload goes on waiting only if its image may still get a size. `editOf` is for an image that came before it. */
  add(preload: OwnPreload, mayChange: boolean, editOf: (target: string) => ImageEdit | undefined): void {
    const asked = askedBy(preload);
    const targets = this.byTarget.size < MOST.files ? this.targetsOf(asked) : [];
    const shown = asked.src === undefined ? undefined : editOf(targets[0] ?? '');
    if (mayChange && shown?.srcset) {
      preload.settle(shown);
      return;
    }
    if (!mayChange || shown || targets.length === 0) preload.settle();
    for (const target of targets)
      this.byTarget.set(target, [
        ...(this.byTarget.get(target)?.slice(0, MOST.preloadsOfFile) ?? []),
        preload,
      ]);
  }

  /** Whether each preload of the image's files is still here to be edited, and asks for just what the image does. */
  allowsEditing(image: Asked): boolean {
    return this.preloadsOf(image).every(
      (preload) => preload?.isWaiting && this.choiceOf(askedBy(preload)) === this.choiceOf(image),
    );
  }

  /** Lets the image's preloads go, with the same edit as the image. */
  settle(image: Asked, edit?: ImageEdit): void {
    const preloads = this.preloadsOf(image);
    for (const preload of preloads) preload?.settle(edit);
    const isSized = preloads.length > 0 && (edit?.srcset ?? edit?.sizesBeforeOwn ?? edit?.afterOwn);
    // No full-size file is on its way then, so a later use of the image may get a size of its own.
    if (isSized) for (const target of this.targetsOf(image)) this.byTarget.set(target, []);
  }

  private preloadsOf(image: Asked): (OwnPreload | null)[] {
    return this.byTarget.size === 0
      ? []
      : this.targetsOf(image).flatMap((one) => this.byTarget.get(one) ?? []);
  }

  private targetsOf({ src, srcset = '' }: Asked): string[] {
    const urls = [...(src ? [src] : []), ...filesIn(srcset).map(({ url }) => url)];
    return urls.flatMap((url) => this.targetOf(url) ?? []);
  }

  /** Equal for two tags from which a browser chooses the same file, however they are spelled. */
  private choiceOf({ src = '', srcset, sizes }: Asked): string {
    const files: ListedFile[] = srcset === undefined ? [{ url: src, density: 1 }] : filesIn(srcset);
    const choices = files.map(({ url, width, density }) => `${this.targetOf(url)} ${width} ${density}`);
    return `${choices.sort().join()} ${sizes}`;
  }
}
