// Which sources are sent as they are, by their type.
import { Problem } from '../errors.js';
import { hidesSomething } from './request.js';
import type { ResolvedRequest } from './resolved-request.js';
import type { SourceInfo } from './source-info.js';

/** Types that cannot be decoded here, or only to their first frame. */
export function isNeverDecoded({ type, frames }: SourceInfo): boolean {
  return type === 'bmp' || type === 'ico' || (type === 'avif' && frames > 1);
}

export function isSentAsItIs(resolved: ResolvedRequest, info: SourceInfo): boolean {
  if (resolved.format === 'original' || resolved.resizes?.includes(info.type) === false) return true;
  const asked = resolved.options.format ?? 'auto';
  if (hidesSomething(resolved.options)) {
    if (!isNeverDecoded(info) && asked !== 'svg') return false;
    throw new Problem(
      'undecodable',
      `This ${info.type} file can only be sent as it is, and not cropped, blurred or marked.`,
    );
  }
  if (isNeverDecoded(info)) return true;
  if (info.type === 'svg') return asked === 'auto' || asked === 'source' || asked === 'svg';
  // Only frame one of an APNG can be read, so it is converted only to a format that is meant to be still.
  return info.type === 'png' && info.frames > 1 && asked !== 'jpeg' && asked !== 'avif';
}
