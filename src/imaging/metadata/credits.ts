// Who made an image and on what terms, which a result keeps beside the copyright notice.
import { brotliDecompressSync } from 'node:zlib';

import { decodeXML } from 'entities/decode';

import type { Credits } from '../../plan/source-info.js';
import type { Metadata, Sharp } from '../library.js';
import { boxesAt, hasText } from './containers.js';
import { Tiff, unlessMalformed } from './tiff.js';

const MAX_LENGTH = 500;
const MAX_CREATORS = 10;
/** Real packets are far shorter, but for an editor's history. */
const MAX_XMP_BYTES = 1024 ** 2;

/** By their usual prefixes. */
const NAMESPACES = {
  dc: 'http://purl.org/dc/elements/1.1/',
  photoshop: 'http://ns.adobe.com/photoshop/1.0/',
  xmpRights: 'http://ns.adobe.com/xap/1.0/rights/',
  plus: 'http://ns.useplus.org/ldf/xmp/1.0/',
  cc: 'http://creativecommons.org/ns#',
  Iptc4xmpExt: 'http://iptc.org/std/Iptc4xmpExt/2008-02-29/',
} as const;

type Blocks = Pick<Metadata, 'exif' | 'xmp' | 'iptc' | 'comments'>;
type Prefix = keyof typeof NAMESPACES;

const EXIF = { artist: 0x013b, copyright: 0x8298 };
const IPTC = { byline: 80, credit: 110, copyright: 116 };

function asText(bytes: Buffer): string {
  const text = bytes.toString('utf8');
  return text.includes('\uFFFD') ? bytes.toString('latin1') : text;
}

function fromExif({ exif }: Blocks, tag: number): string | undefined {
  if (!exif) return undefined;
  return unlessMalformed(() => {
    const tiff = new Tiff(exif.subarray(hasText(exif, 'Exif') ? 6 : 0));
    const field = tiff.find(tag);
    return field && asText(tiff.bytesIn(field).subarray(0, 4 * MAX_LENGTH));
  });
}

function fromIptc({ iptc }: Blocks, dataset: number): string | undefined {
  const at = iptc?.indexOf(Buffer.from([0x1c, 2, dataset])) ?? -1;
  if (!iptc || at < 0 || at + 5 > iptc.length) return undefined;
  return asText(iptc.subarray(at + 5, at + 5 + iptc.readUInt16BE(at + 3)));
}

function fromPng({ comments }: Blocks, name: string): string | undefined {
  return comments?.find(({ keyword }) => keyword === name)?.text;
}

/** A property's values. It may be an attribute, an element with text or a resource, or a list. */
function fromXmp(xmp: string, usualPrefix: Prefix, property: string): string[] {
  const declaredAt = xmp.indexOf(NAMESPACES[usualPrefix]);
  const declared = /xmlns:([\w-]+)\s*=\s*["']$/.exec(
    xmp.slice(Math.max(0, declaredAt - 60), Math.max(0, declaredAt)),
  );
  const name = `${declared?.[1] ?? usualPrefix}:${property}`;
  const at = xmp.search(new RegExp(`[<\\s]${name}[\\s=/>]`));
  if (at < 0) return [];
  const [text = ''] = xmp.slice(at + 1 + name.length, at + 16 * MAX_LENGTH).split(`</${name}`);
  const [, , quoted] = /^\s*(?:rdf:resource\s*)?=\s*(["'])(.*?)\1/s.exec(text) ?? [];
  if (quoted !== undefined) return [decodeXML(quoted)];
  if (/^[^>]*\/>/.test(text)) return [];
  const items = [...text.matchAll(/<rdf:li[^>]*>([^<]+)</g)].map(([, item = '']) => item);
  return (items.length > 0 ? items : [/^[^>]*>([^<]*)$/.exec(text)?.[1] ?? '']).map((item) =>
    decodeXML(item),
  );
}

function tidied(texts: readonly (string | undefined)[]): string[] {
  return texts
    .map((text = '') =>
      text
        .replace(/[\p{Cc}\uFFFE\uFFFF]+/gu, ' ')
        .trim()
        .slice(0, MAX_LENGTH),
    )
    .filter(Boolean);
}

/** sharp cannot read a JPEG XL. Its blocks are boxes, which may be compressed. */
export function blocksOfJxl(bytes: Buffer): Blocks {
  const contentOf = (type: string): Buffer | undefined => {
    const packed = boxesAt(bytes, ['brob']).find((content) => hasText(content, type));
    try {
      return packed
        ? brotliDecompressSync(packed.subarray(type.length), { maxOutputLength: MAX_XMP_BYTES })
        : boxesAt(bytes, [type])[0];
    } catch {
      return undefined;
    }
  };
  const exif = contentOf('Exif');
  // Its first four bytes say how many more come before the TIFF header.
  const tiff = exif && exif.length > 4 ? exif.subarray(4 + exif.readUInt32BE(0)) : undefined;
  return { exif: tiff, xmp: contentOf('xml ') };
}

/** From wherever the photographer's software put them. */
export function creditsIn(metadata: Blocks): { copyright?: string; credits: Credits } {
  const xmp = metadata.xmp?.toString('utf8', 0, MAX_XMP_BYTES) ?? '';
  const first = (prefix: Prefix, property: string, ...others: (string | undefined)[]): string | undefined =>
    tidied([...fromXmp(xmp, prefix, property), ...others])[0];
  const named = tidied(fromXmp(xmp, 'dc', 'creator')).slice(0, MAX_CREATORS);
  const elsewhere = [
    fromExif(metadata, EXIF.artist),
    fromIptc(metadata, IPTC.byline),
    fromPng(metadata, 'Author'),
  ];
  const creators = named.length > 0 ? named : tidied(elsewhere).slice(0, 1);
  return {
    copyright: first(
      'dc',
      'rights',
      fromExif(metadata, EXIF.copyright),
      fromIptc(metadata, IPTC.copyright),
      fromPng(metadata, 'Copyright'),
    ),
    credits: {
      creators: creators.length > 0 ? creators : undefined,
      creditLine: first('photoshop', 'Credit', fromIptc(metadata, IPTC.credit)),
      webStatement: first('xmpRights', 'WebStatement'),
      licensorUrl: first('plus', 'LicensorURL'),
      licence: first('cc', 'license'),
      sourceType: first('Iptc4xmpExt', 'DigitalSourceType'),
    },
  };
}

export function hasCredits(credits: Credits = {}): boolean {
  return Object.values<unknown>({ ...credits }).some(Boolean);
}

function escaped(text = ''): string {
  return text.replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`).replaceAll('&#38;', '&amp;');
}

/** Only the namespaces that it uses are declared. */
export function xmpOf(copyright: string | undefined, credits: Credits = {}): string {
  const { creators, creditLine, webStatement, licensorUrl, licence, sourceType } = credits;
  const items = (list: string, attribute: string, contents: readonly string[]): string =>
    `<rdf:${list}>${contents.map((content) => `<rdf:li${attribute}>${content}</rdf:li>`).join('')}</rdf:${list}>`;
  const properties = Object.entries({
    'dc:rights': copyright && items('Alt', ' xml:lang="x-default"', [escaped(copyright)]),
    'dc:creator': creators && items('Seq', '', creators.map(escaped)),
    'photoshop:Credit': escaped(creditLine),
    'xmpRights:WebStatement': escaped(webStatement),
    'plus:Licensor':
      licensorUrl &&
      items('Seq', ' rdf:parseType="Resource"', [
        `<plus:LicensorURL>${escaped(licensorUrl)}</plus:LicensorURL>`,
      ]),
    'cc:license': escaped(licence),
    'Iptc4xmpExt:DigitalSourceType': escaped(sourceType),
  }).filter(([, content]) => content);
  const declarations = Object.entries(NAMESPACES)
    .filter(([prefix]) => properties.some(([name]) => name.startsWith(`${prefix}:`)))
    .map(([prefix, address]) => ` xmlns:${prefix}="${address}"`);
  return (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">' +
    `<rdf:Description${declarations.join('')}>` +
    properties.map(([name, content = '']) => `<${name}>${content}</${name}>`).join('') +
    '</rdf:Description></rdf:RDF></x:xmpmeta>'
  );
}

/** EXIF holds only ASCII, so any other notice goes into XMP as well. */
export function withCredits(image: Sharp, copyright: string | undefined, credits: Credits = {}): Sharp {
  if (copyright !== undefined) image.withExif({ IFD0: { Copyright: copyright } });
  const needsXmp = hasCredits(credits) || !/^[\x20-\x7e]*$/.test(copyright ?? '');
  return needsXmp ? image.withXmp(xmpOf(copyright, credits)) : image;
}
