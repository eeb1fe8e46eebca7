// Builds the markup snippets that would give the file on show, and leaves out any that would not. It is pure.
import { headScript } from '../../markup/head-script.js';
import { snapUp } from '../../markup/styles.js';
import { imgTag, pictureTag } from '../../markup/tags.js';
import { imageUrl } from '../../markup/url.js';
import type { Result, Screen, Source } from './requests.js';
import type { Setup } from './setup.js';

export interface Form {
  readonly name: string;
  readonly text: string;
  readonly note: string;
}

/** A file, how it was asked for, and the pixels across that it has. */
export interface Shown {
  readonly source: Source;
  readonly screen: Screen;
  readonly result: Result;
  readonly width: number;
}

const VIEWPORT = '<meta name="viewport" content="width=device-width">';

function qualityOf(
  { maxDensity }: Setup,
  { source, screen, result, width }: Shown,
): 'dense' | 'save-data' | undefined {
  if (result.from !== 'cookie') return undefined;
  if (screen.savesData) return 'save-data';
  return Math.min(screen.density, maxDensity) >= 2 && width < source.width ? 'dense' : undefined;
}

export function formsOf(setup: Setup, shown: Shown, origin: string): Form[] {
  const { source, screen, result, width } = shown;
  const { path } = source;
  const place = { base: origin + setup.prefix, widthParam: setup.widthParam || 'w' };
  const options = { ...place, width: source.width, height: source.height };
  const q = qualityOf(setup, shown);
  const script = headScript({ cookie: setup.cookie === 'screen' ? undefined : setup.cookie });
  const cookie = {
    name: 'Cookie',
    text: [VIEWPORT, script, imgTag(path, { ...options, srcset: false })].join('\n'),
    note: 'One URL for every screen. The script sets the cookie, so the page must be on the same host as the image.',
  };

  const widths = setup.breakpoints;
  const chosen = Math.min(source.width, snapUp(widths, screen.width * screen.density));
  const list = { ...options, widths, sizes: '100vw' };
  const srcset = {
    name: 'srcset',
    text: `${VIEWPORT}\n${q ? pictureTag(path, { ...list, sources: [{ media: '(min-resolution:2dppx)', q }] }) : imgTag(path, list)}`,
    note: 'No script and no cookie: the browser chooses from the ladder. Set sizes to the width that your page draws it at.',
  };

  // Any other `f` has its own way of encoding, such as a PNG that is always lossless, and would give another file.
  const f =
    !/avif|webp/.test(screen.accept) && result.format === 'jpeg' && result.stage !== 'original'
      ? 'jpeg'
      : undefined;
  const accepted = screen.accept.includes('avif')
    ? 'AVIF'
    : screen.accept.includes('webp')
      ? 'WebP and not AVIF'
      : 'neither AVIF nor WebP';
  const url = {
    name: 'URL',
    text:
      result.url ??
      imageUrl(path, {
        ...place,
        f,
        ...(result.from !== 'url' && { w: width, q }),
      }),
    note: `This file, on any screen${(f ?? result.url) ? '' : `, in a browser that accepts ${accepted}`}.`,
  };
  const isAsListed = setup.takesParameters && !result.url && chosen === width && !screen.savesData;
  return [cookie, ...(isAsListed ? [srcset] : []), ...(setup.takesParameters || result.url ? [url] : [])];
}
