import type { Size } from '../plan/request.js';

/** One place where an image is drawn. Its size is that of the layout box, which transforms do not change. */
export interface Use extends Size {
  /** The same in every visit: the element's place in the document, the pseudo-element and the layer. */
  readonly key: string;
  readonly kind: 'img' | 'background';
  /** What is shown now: its path and query, or its whole URL if it is on another host. */
  readonly url: string;
  /** An `<img>`'s `src`, in the same form. */
  readonly src?: string;
  /** `object-fit` or `background-size`. */
  readonly fit: string;
  /** Where the page overrides the file's own: by `srcset` or `image-set()`. */
  readonly naturalWidth?: number;
  readonly density?: number;
}

export interface Layout {
  readonly uses: readonly Use[];
  readonly viewportWidth: number;
}

/** Runs in the page, so it can refer to nothing outside itself. It changes nothing and loads nothing. */
export function findUses(): Layout {
  const uses: Use[] = [];
  const root = document.documentElement;

  function local(href: string): string | undefined {
    const url = URL.parse(href, document.baseURI);
    if (!url?.protocol.startsWith('http')) return undefined;
    return (url.origin === location.origin ? '' : url.origin) + url.pathname + url.search;
  }

  /** Splits at the commas that are outside brackets and quotes. */
  function listOf(value: string): string[] {
    const items: string[] = [];
    let item = '';
    let depth = 0;
    for (const token of value.match(/"(?:\\.|[^"\\])*"|[^"]/g) ?? []) {
      depth += Number(token === '(') - Number(token === ')');
      if (token === ',' && depth === 0) {
        items.push(item.trim());
        item = '';
      } else item += token;
    }
    return [...items, item.trim()];
  }

  /** Of an `image-set()`, the first that is dense enough, else the densest. */
  function imageOf(value: string): { url: string; density?: number } | undefined {
    const options = [...value.matchAll(/url\("([^"]*)"\)(?: ([\d.]+)(?:dppx|x))?/g)]
      .map(([, href = '', density]) => ({ href, density: density ? Number(density) : undefined }))
      .sort((a, b) => (a.density ?? 1) - (b.density ?? 1));
    const chosen = options.find(({ density = 1 }) => density >= devicePixelRatio) ?? options.at(-1);
    const url = chosen && local(chosen.href);
    return url ? { url, density: chosen.density } : undefined;
  }

  function boxOf(element: Element, style: CSSStyleDeclaration, area: string): Size {
    const px = (name: string): number => parseFloat(style.getPropertyValue(name));
    const along = (size: string, from: string, to: string, offset: number): number => {
      const padding = px(`padding-${from}`) + px(`padding-${to}`);
      const border = px(`border-${from}-width`) + px(`border-${to}-width`);
      const given = px(size) + (style.boxSizing === 'border-box' ? 0 : padding + border);
      // An inline box has no computed size.
      const outer = Number.isNaN(given) ? offset : given;
      return outer - (area === 'border-box' ? 0 : border) - (area === 'content-box' ? padding : 0);
    };
    const { offsetWidth = 0, offsetHeight = 0 } = element as Partial<HTMLElement>;
    return {
      width: along('width', 'left', 'right', offsetWidth),
      height: along('height', 'top', 'bottom', offsetHeight),
    };
  }

  function addBackgrounds(element: Element, style: CSSStyleDeclaration, key: string): void {
    for (const [layer, value] of listOf(style.backgroundImage).entries()) {
      const image = imageOf(value);
      if (!image) continue;
      const ofLayer = (list: string): string => listOf(list)[layer % listOf(list).length] ?? '';
      const box =
        ofLayer(style.backgroundAttachment) === 'fixed'
          ? { width: innerWidth, height: innerHeight }
          : boxOf(element, style, ofLayer(style.backgroundOrigin));
      uses.push({
        key: `${key}:${layer}`,
        kind: 'background',
        fit: ofLayer(style.backgroundSize),
        ...image,
        ...box,
      });
    }
  }

  function addElement(element: Element, key: string): void {
    const style = getComputedStyle(element);
    if (element instanceof HTMLImageElement && element.naturalWidth > 0) {
      const { currentSrc, naturalWidth } = element;
      const url = local(currentSrc);
      const box = boxOf(element, style, 'content-box');
      const src = element.src ? local(element.src) : undefined;
      if (url) uses.push({ key, kind: 'img', url, src, fit: style.objectFit, naturalWidth, ...box });
    }
    // The body's background moves to the root, unless the root has its own.
    const { backgroundImage, backgroundColor } = getComputedStyle(root);
    const isOnRoot =
      element === document.body && backgroundImage === 'none' && backgroundColor === 'rgba(0, 0, 0, 0)';
    const first = uses.length;
    addBackgrounds(element, style, key);
    if (isOnRoot && !style.backgroundAttachment.includes('fixed')) {
      const box = boxOf(root, getComputedStyle(root), 'padding-box');
      uses.push(...uses.splice(first).map((use) => ({ ...use, ...box })));
    }
    for (const pseudo of ['::before', '::after']) {
      const generated = getComputedStyle(element, pseudo);
      if (generated.content === 'none' || generated.display === 'none') continue;
      addBackgrounds(element, generated, key + pseudo);
      // An image in `content` is drawn at its natural size, like a background of size `auto`.
      const image = imageOf(generated.content);
      const box = boxOf(element, generated, 'content-box');
      if (image) uses.push({ key: key + pseudo, kind: 'background', fit: 'auto', ...image, ...box });
    }
  }

  function walk(element: Element, key: string): void {
    // Opacity and visibility are not asked about: a slide that waits its turn counts as drawn.
    if (element.checkVisibility()) addElement(element, key);
    const children = [...element.children, ...(element.shadowRoot?.children ?? [])];
    for (const [index, child] of children.filter(({ localName }) => localName !== 'script').entries())
      walk(child, `${key}/${index}`);
  }

  walk(root, '');
  return { uses, viewportWidth: root.clientWidth };
}
