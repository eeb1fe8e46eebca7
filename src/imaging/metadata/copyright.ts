import type { Metadata, Sharp } from '../library.js';
import { hasText } from './containers.js';
import { Tiff, unlessMalformed } from './tiff.js';

const COPYRIGHT = 0x8298;
const MAX_LENGTH = 500;
const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

function fromExif({ exif }: Metadata): string | undefined {
  if (!exif) return undefined;
  return unlessMalformed(() => {
    const tiff = new Tiff(exif.subarray(hasText(exif, 'Exif') ? 6 : 0));
    const notice = tiff.find(COPYRIGHT);
    return notice && asText(tiff.bytesIn(notice).subarray(0, 4 * MAX_LENGTH));
  });
}

function asText(bytes: Buffer): string {
  const text = bytes.toString('utf8');
  return text.includes('\uFFFD') ? bytes.toString('latin1') : text;
}

function fromXmp({ xmp }: Metadata): string | undefined {
  const at = xmp?.indexOf('<dc:rights') ?? -1;
  const rights = at < 0 ? undefined : xmp?.toString('utf8', at, at + 4 * MAX_LENGTH).split('</dc:rights')[0];
  return /<rdf:li[^>]*>([^<]+)</
    .exec(rights ?? '')?.[1]
    ?.replace(/&(?:(\w+)|#(x[\da-f]{1,5}|\d{1,6}));/gi, (entity, name?: string, code?: string) =>
      code ? String.fromCodePoint(Number(`0${code}`)) : (ENTITIES[name ?? ''] ?? entity),
    );
}

function fromIptc({ iptc }: Metadata): string | undefined {
  const at = iptc?.indexOf('\x1c\x02\x74', 0, 'latin1') ?? -1;
  if (!iptc || at < 0 || at + 5 > iptc.length) return undefined;
  return asText(iptc.subarray(at + 5, at + 5 + iptc.readUInt16BE(at + 3)));
}

/** The copyright notice, from wherever the photographer's software put it. */
export function copyrightOf(metadata: Metadata): string | undefined {
  const comment = metadata.comments?.find(({ keyword }) => keyword === 'Copyright')?.text;
  return [fromXmp(metadata), fromExif(metadata), fromIptc(metadata), comment]
    .map((notice) =>
      notice
        ?.replace(/\p{Cc}+/gu, ' ')
        .trim()
        .slice(0, MAX_LENGTH),
    )
    .find(Boolean);
}

/** EXIF holds only ASCII, so any other notice goes into XMP as well. */
export function withCopyright(image: Sharp, notice: string | undefined): Sharp {
  if (notice === undefined) return image;
  image.withExif({ IFD0: { Copyright: notice } });
  if (/^[\x20-\x7e]*$/.test(notice)) return image;
  const text = notice.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return image.withXmp(
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">' +
      '<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/"><dc:rights><rdf:Alt>' +
      `<rdf:li xml:lang="x-default">${text}</rdf:li></rdf:Alt></dc:rights></rdf:Description></rdf:RDF></x:xmpmeta>`,
  );
}
