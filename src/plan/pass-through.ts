// Which sources are sent as they are.
import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import { hidesSomething } from './request.js';
import type { ResolvedRequest } from './resolved-request.js';
import type { SourceInfo } from './source-info.js';

/** Files that cannot be decoded here, or not as a browser shows them. */
export function isNeverDecoded({ type, frames, misread }: SourceInfo): boolean {
  return Boolean(misread) || type === 'bmp' || type === 'ico' || (type === 'avif' && frames > 1);
}

export function misreadProblem({ type, misread }: SourceInfo): Problem {
  return new Problem(
    'undecodable',
    `This ${type} file can only be sent as it is, because ${String(misread)}, which cannot be drawn here as a browser draws it.`,
  );
}

/** Whether the result takes the source's place at the source's own URL, where it must mean all that its source does. */
export function standsForSource({ options, negotiation }: ResolvedRequest): boolean {
  return options.keepsPixels === true && negotiation.from === 'url';
}

export function mayBeLossless({ type }: Pick<SourceInfo, 'type'>): boolean {
  return type === 'png' || type === 'gif' || type === 'tiff' || type === 'jxl';
}

/** Whether an image with a fallback would lose something by being converted. A WebP or an AVIF is compact already, and may be lossless. */
export function mustKeepSource(
  resolved: ResolvedRequest,
  { type, extra = 'none' }: SourceInfo,
  { hdr }: Settings,
): boolean {
  const isWhole = standsForSource(resolved);
  if (extra === 'gain map')
    return hdr === 'keep' && resolved.options.hasFallback === true && (isWhole || type !== 'jpeg');
  if (!isWhole) return resolved.options.keepsPixels === true && extra === 'density';
  if (mayBeLossless({ type })) return extra !== 'none' || !resolved.accepts.includes('webp');
  return extra !== 'none' || type === 'webp' || type === 'avif';
}

export function isSentAsItIs(resolved: ResolvedRequest, info: SourceInfo): boolean {
  if (resolved.format === 'original' || resolved.resizes?.includes(info.type) === false) return true;
  const asked = resolved.options.format ?? 'auto';
  if (hidesSomething(resolved.options)) {
    if (!isNeverDecoded(info) && asked !== 'svg') return false;
    if (info.misread) throw misreadProblem(info);
    throw new Problem(
      'undecodable',
      `This ${info.type} file can only be sent as it is, and not cropped, blurred or marked.`,
    );
  }
  if (info.type === 'svg') {
    const isDrawn = asked !== 'auto' && asked !== 'source' && asked !== 'svg';
    // Whoever asks for pixels may be unable to show an SVG.
    if (isDrawn && info.misread) throw misreadProblem(info);
    return !isDrawn;
  }
  if (isNeverDecoded(info)) return true;
  // Only frame one of an APNG can be read, so it is converted only to a format that is meant to be still.
  return info.type === 'png' && info.frames > 1 && asked !== 'jpeg' && asked !== 'avif';
}

/** For a request whose plan is the source itself. It follows "because". */
export function whySentAsIs(resolved: ResolvedRequest, info: SourceInfo): string {
  const { format, isExcluded, negotiation, resizes } = resolved;
  if (format === 'original') return 'the URL asks for the original';
  if (isExcluded ?? negotiation.isPageExcluded) return 'exclude names it or its page';
  if (resizes?.includes(info.type) === false)
    return `it is outside ${resizes.length === 0 ? 'resizeIn' : 'fileTypes'}`;
  if (info.misread && info.type !== 'svg') return `${info.misread}, which only a browser shows rightly`;
  if (isSentAsItIs(resolved, info)) return 'this kind of file is never converted';
  if (info.extra === 'gain map') return 'it would lose its HDR gain map';
  if (info.extra === 'density') return 'its own metadata sets the size that it is shown at';
  return standsForSource(resolved)
    ? 'at its own URL it keeps its pixels, and converting those could lose something'
    : 'it has too many frames to work on';
}
