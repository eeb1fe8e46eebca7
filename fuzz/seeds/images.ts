// Small files of every type, with every kind of metadata that the server reads.
import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';

import sharp, { type Sharp } from 'sharp';

import { pngChunks } from '#src/imaging/metadata/containers.js';

import {
  animation,
  apng,
  avifSequence,
  BMP,
  compressedText,
  ico,
  withChunks,
  withSegment,
} from '../../test/support/fixtures.js';
import { photo } from '../../test/support/images.js';
import { latin1 } from '../target.js';

const XMP =
  '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">' +
  '<rdf:Description exif:GPSLatitude="48,51.5N" xmp:Rating="5"><photoshop:City>Paris</photoshop:City>' +
  '<exif:GPSLongitude>2,17.6E</exif:GPSLongitude><dc:rights><rdf:Alt><rdf:li>&#xa9; A &amp; B</rdf:li></rdf:Alt></dc:rights>' +
  '</rdf:Description></rdf:RDF></x:xmpmeta>';
const IPTC =
  'Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x18\x1c\x02\0\0\x02\0\x04\x1c\x02\x74\0\x02Me\x1c\x02\x5a\0\x05Paris';

export const IMAGE_WORDS = [
  ...[
    'II*\0',
    'MM\0*',
    'II+\0',
    'Exif\0\0',
    '\x88\x25',
    '\x25\x88',
    '\x69\x87',
    '\x7c\x92',
    '\xff\xe1',
    '\xff\xff',
    '\xff\xd9',
  ],
  ...['8BIM\x04\x04', '\x1c\x02\x5a', '\x1c\x01\x5a\0\x03\x1b%G', '\xa9xyz', 'Raw profile type '],
  ...[
    '<rdf:RDF',
    '</rdf:RDF>',
    '<a:City>',
    '<a:City ',
    '</a:City>',
    ' a:GPSLatitude="1"',
    ' a:City=',
    '<![CDATA[',
    '<!--',
    '-->',
  ],
  ...['<svg ', '</svg>', '<?', '<!DOCTYPE ', 'data:image/webp;base64,', '"', "'", '/>', ' '],
  ...'IHDR IDAT IEND acTL cICP cLLI gAMA cHRM iCCP sRGB zTXt iTXt tEXt eXIf tRNS PLTE VP8L VP8X ANMF ALPH'.split(
    ' ',
  ),
  ...'ftyp avis avif heic meta iloc iprp ipco colr nclx prof clli moov mdat brob jxlc jxlp para curv rXYZ'.split(
    ' ',
  ),
];

const small = (): Sharp => photo(16, 12);
const fixture = (name: string): Buffer =>
  readFileSync(new URL(`../../test/fixtures/${name}`, import.meta.url));

export async function locatedImages(): Promise<Buffer[]> {
  const withExif = (): Sharp =>
    small().withExif({
      IFD0: { Copyright: 'Example Studio' },
      IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '48/1 51/1 3012/100' },
    });
  const [jpeg, png] = [
    await small().jpeg().toBuffer(),
    await small().png({ palette: true, colours: 2 }).toBuffer(),
  ];
  const { exif = Buffer.alloc(0) } = await sharp(await withExif().jpeg().toBuffer()).metadata();
  const encoded = (['jpeg', 'png', 'webp', 'avif', 'tiff'] as const).flatMap((format) =>
    [withExif(), small().withXmp(XMP)].map((image) => image.toFormat(format).toBuffer()),
  );
  // One GPS field, and in the byte order that sharp does not write.
  const bigEndian = `4d4d002a00000008 0002 011200030000000100010000 882500040000000100000026 00000000
    0001 000200050000000300000038 00000000 0000003000000001 0000003300000001 0000001e00000001`;
  return [
    ...(await Promise.all(encoded)),
    withSegment(
      jpeg,
      '\xff\xe1',
      `Exif\0\0${Buffer.from(bigEndian.replace(/\s/g, ''), 'hex').toString('latin1')}`,
    ),
    withSegment(jpeg, '\xff\xed', IPTC),
    withSegment(jpeg, '\xff\xe1', `http://ns.adobe.com/xmp/extension/\0${'0'.repeat(40)}${XMP}`),
    Buffer.concat([jpeg, latin1('\0\0\0\x1e\xa9xyz\0\x12\x15\xc7+48.8584+002.2945/')]),
    withChunks(png, { iTXt: latin1(`XML:com.adobe.xmp\0\0\0\0\0${XMP}`) }),
    withChunks(png, {
      zTXt: compressedText('Raw profile type exif', `\nexif\n${exif.length}\n${exif.toString('hex')}\n`),
    }),
  ];
}

export async function otherImages(): Promise<Buffer[]> {
  const png = await small().png().toBuffer();
  const moving = async (): Promise<Sharp> => (await animation()).resize(16);
  const embedded = (await small().webp().toBuffer()).toString('base64');
  const svg = `<?xml version="1.0"?><!-- a --><!DOCTYPE svg [<!ENTITY a "b">]><svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 12"><svg/><image width="16" height="12" href="data:image/webp;base64,${embedded}"/></svg>`;
  return [
    ...(await Promise.all([
      small().withIccProfile('p3').jpeg({ progressive: true }).toBuffer(),
      small().withIccProfile('srgb').webp({ lossless: true }).toBuffer(),
      small().ensureAlpha().png({ progressive: true }).toBuffer(),
      small().toColourspace('rgb16').png().toBuffer(),
      small().tiff({ bigtiff: true, compression: 'lzw' }).toBuffer(),
      (await moving()).gif().toBuffer(),
      (await moving()).webp().toBuffer(),
      apng(),
      ico(),
    ])),
    withChunks(png, {
      gAMA: [100_000],
      cHRM: [31_270, 32_900, 68_000, 32_000, 26_500, 69_000, 15_000, 6000],
    }),
    withChunks(png, { cICP: Buffer.of(9, 16, 0, 1), cLLI: [10_000_000, 0] }),
    BMP,
    avifSequence(),
    Buffer.from(svg),
    Buffer.from(`\ufeff${svg}`, 'utf16le'),
    ...['animated.jxl', 'quadrants.jxl', 'quadrants.heic', 'display-p3.heic'].map(fixture),
  ];
}

export function withPngChecksums(input: Buffer): Buffer {
  const bytes = Buffer.from(input);
  if (bytes[0] !== 0x89) return bytes;
  for (const { start, end } of pngChunks(bytes))
    bytes.writeUInt32BE(crc32(bytes.subarray(start - 4, end)), end);
  return bytes;
}
