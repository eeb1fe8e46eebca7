import type { SourceInfo } from '../../plan/source-info.js';
import { during, problemOf } from '../failure.js';
import type { Sharp } from '../library.js';
import { isLossless } from '../metadata/headers.js';
import { looksCutShort } from '../metadata/truncation.js';
import { isGraphic, isOpaque, sampleOf } from './graphic.js';
import { open, openColours } from './open.js';
import { hasTransparency } from './pixels.js';

/** Whether `classify` has anything to decode. */
export function needsClassifying(bytes: Buffer, info: SourceInfo): boolean {
  return !info.misread && isLossless(bytes, info.type);
}

async function classifyFrom(read: () => Promise<Sharp>, info: SourceInfo): Promise<SourceInfo> {
  const sample = await sampleOf(await read(), info);
  // Most transparent images show it in the sample, and are spared a second decode.
  const alpha =
    info.alpha &&
    (info.frames > 1 ||
      hasTransparency(sample) ||
      (sample.channels === 4 && !(await isOpaque(await read()))));
  return { ...info, alpha, graphic: isGraphic(sample, info) };
}

async function classifyPng(bytes: Buffer, info: SourceInfo): Promise<SourceInfo> {
  const strictly = (): Promise<Sharp> => openColours(bytes, 'png', { ignoreIcc: true, failOn: 'error' });
  const damaged = { ...info, alpha: true, isDamaged: true } as const;
  const leniently = async (): Promise<Sharp> => (await open({ bytes, info: damaged })).image;
  // The sample may end before a cut does, and a file that is too large to salvage may lack only its end.
  const [first, second] = looksCutShort(bytes)
    ? [() => classifyFrom(leniently, damaged), () => classifyFrom(strictly, info)]
    : [() => classifyFrom(strictly, info), () => classifyFrom(leniently, damaged)];
  return first().catch((error: unknown) => {
    if (problemOf(error, 'decoding').code !== 'undecodable') throw error;
    return second();
  });
}

/** Tells a graphic from a photograph, and whether it uses its alpha channel. It decodes, so it belongs in the encoders' queue. */
export function classify(bytes: Buffer, info: SourceInfo): Promise<SourceInfo> {
  return during('decoding', () =>
    info.type === 'png'
      ? classifyPng(bytes, info)
      : classifyFrom(() => openColours(bytes, info.type, { ignoreIcc: true }), info),
  );
}
