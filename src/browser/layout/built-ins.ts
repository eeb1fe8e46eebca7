// Every built-in that the script replaces. Most make a scaled image act as its source would, and the rest let the
// script see a new image before it downloads. docs/layout.md lists them.
import { manifestEntryOf } from './manifest.js';
import { plainCopyOf, restore, restoreOnLoad, widthOwed } from './natural-size.js';
import { resume } from './paused-images.js';
import { once, shared, type WidthOwed } from './shared.js';
import {
  holdersOf,
  imagesIn,
  isForAnotherSrc,
  isWritten,
  originalOf,
  releaseHolder,
  shownPixels,
  stateOf,
  undoEdits,
} from './srcset.js';

/** Matches an `<img>` or `<source>` tag as browsers serialize it, which is always with double quotes. */
const IMAGE_TAG = /<(?:img|source)(?: [^\s"=]+="[^"]*")+>/g;

/** How long to wait for a `load` or `error` event that may be pending. */
const EVENT_MS = 100;

const { prototype: imagePrototype } = HTMLImageElement;

function copyOf(prototype: object): object {
  return Object.defineProperties({}, Object.getOwnPropertyDescriptors(prototype));
}

/** Reads a property through the browser's own getter, bypassing our replacement. */
export function builtIn<Name extends 'complete' | 'naturalWidth'>(
  image: HTMLImageElement,
  name: Name,
): HTMLImageElement[Name] {
  return Reflect.get((shared.imagePrototype ??= copyOf(imagePrototype)), name, image);
}

/** The source's true height, if known. A scaled image's height is rounded, and scaling it back enlarges the error. */
function exactHeight(image: HTMLImageElement): number | undefined {
  if (!shownPixels(image)) return undefined;
  const { full, height } = manifestEntryOf(image.src) ?? {};
  return full === image.naturalWidth ? height : shared.sourceHeights.get(image);
}

/** A script may read these before the load event, so an image counts as loading until it has its source's natural size. */
function replaceNaturalSize(unpatched: object): void {
  for (const name of ['complete', 'naturalWidth', 'naturalHeight'])
    Object.defineProperty(imagePrototype, name, {
      get(this: HTMLImageElement): unknown {
        if (isWritten(this) && this.getRootNode() === document) return name === 'complete' ? false : 0;
        const real: unknown = Reflect.get(unpatched, name, this);
        const exact = name === 'naturalHeight' && exactHeight(this);
        return exact && Math.abs(exact - Number(real)) < exact / 50 ? exact : real;
      },
    });
}

/** Outside the document, WebKit gives the file's own pixels as an image's size. Viewer.js measures such a copy. */
function replaceSize(unpatched: object): void {
  for (const [name, natural] of [
    ['width', 'naturalWidth'],
    ['height', 'naturalHeight'],
  ] as const)
    Object.defineProperty(imagePrototype, name, {
      get(this: HTMLImageElement): unknown {
        const isNatural = !this.isConnected && shownPixels(this) && !this.hasAttribute(name);
        return isNatural ? this[natural] : Reflect.get(unpatched, name, this);
      },
    });
}

/**
 * When a script sets another `src`, removes our `srcset`, which would win over it. This is done in the setter because
 * no observer sees an image that is outside the document.
 */
function replaceSrc(unpatched: object): void {
  Object.defineProperty(imagePrototype, 'src', {
    set(this: HTMLImageElement, url: string) {
      shared.beforeSource?.(this, url);
      Reflect.set(unpatched, 'src', url, this);
      shared.heard.delete(this);
      if (isForAnotherSrc(this, false)) releaseHolder(this);
    },
  });
}

function nextEventOf(image: HTMLImageElement): Promise<unknown> {
  return new Promise((resolve) => {
    for (const type of ['load', 'error']) image.addEventListener(type, resolve, { once: true });
    setTimeout(resolve, EVENT_MS);
  });
}

/** Our change of `srcset` would make a pending `decode()` reject, so the call is repeated afterwards. */
function replaceDecode(): void {
  const decode = Reflect.get(imagePrototype, 'decode');
  imagePrototype.decode = async function (): Promise<void> {
    resume(this);
    const [{ src }, state] = [this, stateOf(this)];
    const decoding = decode.call(this);
    const isDecoded = await decoding.then(
      () => true,
      () => false,
    );
    // Firefox decodes the image that is still showing, while its successor loads.
    const isPending = this.isConnected && (widthOwed(this) > 0 || (isDecoded && !this.complete));
    const isSettled = stateOf(this) === state && !isPending;
    if (isSettled || this.src !== src) return decoding;
    do await nextEventOf(this);
    while (isDecoded && !this.complete && !widthOwed(this) && this.src === src && this.loading !== 'lazy');
    if (stateOf(this) === state && !isDecoded) return decoding;
    if (stateOf(this) === state && widthOwed(this)) restore(this, widthOwed(this));
    return this.decode();
  };
}

/**
 * Hides our attributes from `innerHTML` and `outerHTML`. An editor may read an area's markup before it makes the area
 * editable, and would then save them.
 */
function replaceMarkup(): void {
  const unpatched = copyOf(Element.prototype);
  const read = (element: Element, name = 'outerHTML'): string =>
    Reflect.get(unpatched, name, element) as string;
  // Images that are copied into this separate document do not load.
  const inert = document.implementation.createHTMLDocument();
  for (const name of ['innerHTML', 'outerHTML'])
    Object.defineProperty(Element.prototype, name, {
      get(this: Element): string {
        const asWritten = new Map<string, string>();
        for (const holder of imagesIn(this).flatMap(holdersOf)) {
          const copy = inert.importNode(holder);
          if (copy instanceof HTMLImageElement) {
            resume(copy);
            undoEdits(copy);
          } else releaseHolder(copy);
          asWritten.set(read(holder), read(copy));
        }
        return read(this, name).replace(IMAGE_TAG, (tag) => asWritten.get(tag) ?? tag);
      },
      set(this: Element, markup: string) {
        shared.beforeMarkup?.();
        Reflect.set(unpatched, name, markup, this);
      },
    });
}

/** Converts `drawImage` arguments from the source's pixels to those of the scaled file that the element has. */
function drawingOf(image: HTMLImageElement, numbers: number[]): [HTMLImageElement, ...number[]] {
  const { naturalWidth: width, naturalHeight: height, clientWidth, currentSrc } = image;
  const cut = numbers.length === 8 ? numbers.slice(0, 4) : [0, 0, width, height];
  const place = numbers.length === 2 ? [...numbers, width, height] : numbers.slice(-4);
  const url = originalOf(currentSrc);
  const isEnlarged = (width * (place[2] ?? 0)) / (cut[2] ?? 1) > clientWidth * devicePixelRatio + 1;
  if (isEnlarged && clientWidth && !shared.enlarged.has(url)) {
    shared.enlarged.add(url);
    shared.onEnlarged?.();
  }
  // Browsers differ in how they crop an image whose `srcset` gives it a density, so a copy without one is drawn.
  const plain = shownPixels(image) && plainCopyOf(image);
  if (!plain || !plain.naturalWidth) return [image, ...numbers];
  const scales = [plain.naturalWidth / width, plain.naturalHeight / height];
  return [plain, ...cut.map((length, at) => length * (scales[at % 2] ?? 1)), ...place];
}

/** Scripts give `drawImage` coordinates in the natural size, but a canvas applies them to the file's real pixels. */
function replaceDrawImage(prototype: CanvasDrawImage | undefined): void {
  if (!prototype) return;
  const draw = Reflect.get(prototype, 'drawImage');
  prototype.drawImage = function (source: CanvasImageSource, ...numbers: number[]): void {
    const isInPage =
      source instanceof HTMLImageElement && !!source.naturalWidth && [2, 4, 8].includes(numbers.length);
    Reflect.apply(draw, this, isInPage ? drawingOf(source, numbers) : [source, ...numbers]);
  };
}

/** Wraps one of a prototype's methods so that `before` runs first. */
function precede<Self>(
  prototype: Self & object,
  name: keyof Self & string,
  before: (self: Self, ...given: never[]) => void,
  after?: (result: never) => void,
): void {
  // An inherited method is looked up at each call, since the page may wrap it later, as consent blockers do.
  const owner = Object.hasOwn(prototype, name)
    ? { [name]: prototype[name] }
    : (Object.getPrototypeOf(prototype) as object);
  Reflect.set(prototype, name, function (this: Self, ...given: never[]): unknown {
    before(this, ...given);
    const result = Reflect.apply(Reflect.get(owner, name) as () => never, this, given) as never;
    after?.(result);
    return result;
  });
}

export interface NewImageListener {
  readonly beforeSource: (image: HTMLImageElement, url: string) => void;
  readonly beforeMarkup: () => void;
  readonly afterCopy: (copy: Node) => void;
  readonly beforeAddingToHead: (node: Node) => void;
}

/** A `MutationObserver` hears of a new image only after its download has begun. These hooks run before that. */
export function announceNewImages({
  beforeSource,
  beforeMarkup,
  afterCopy,
  beforeAddingToHead,
}: NewImageListener): void {
  Object.assign(shared, { beforeSource, beforeMarkup });
  precede(imagePrototype, 'setAttribute', (image, name: string, value: string) => {
    if (/^src(set)?$/i.test(name)) beforeSource(image, value);
  });
  precede(Document.prototype, 'adoptNode', (_, node: Node) => {
    for (const image of imagesIn(node)) beforeSource(image, image.getAttribute('src') ?? image.srcset);
  });
  precede(Document.prototype, 'importNode', beforeMarkup, afterCopy);
  precede(Node.prototype, 'cloneNode', beforeMarkup, afterCopy);
  precede(Element.prototype, 'insertAdjacentHTML', beforeMarkup);
  precede(DOMParser.prototype, 'parseFromString', beforeMarkup);
  if ('parseHTMLUnsafe' in Document) precede(Document, 'parseHTMLUnsafe', beforeMarkup);
  precede(Range.prototype, 'createContextualFragment', beforeMarkup);
  precede(HTMLHeadElement.prototype, 'appendChild', (_, node: Node) => {
    beforeAddingToHead(node);
  });
}

/**
 * Gives scaled images their sources' natural sizes as they load. `owed` says which images, and what width each should
 * get. This must be called before the first of them loads.
 */
export function keepNaturalSizes(owed: WidthOwed): void {
  shared.widthsOwed.push(owed);
  once('built-ins', () => {
    const unpatched = (shared.imagePrototype ??= copyOf(imagePrototype));
    document.addEventListener('load', restoreOnLoad, true);
    replaceNaturalSize(unpatched);
    replaceSize(unpatched);
    replaceSrc(unpatched);
    replaceDecode();
    replaceMarkup();
    for (const context of [
      CanvasRenderingContext2D,
      self.OffscreenCanvasRenderingContext2D as typeof OffscreenCanvasRenderingContext2D | undefined,
    ])
      replaceDrawImage(context?.prototype);
  });
}
