import { inflateSync } from 'node:zlib';

import readExif from 'exif-reader';
import sharp from 'sharp';
import t from 'tap';
import { thumbHashToAverageRGBA } from 'thumbhash';

import { compressedText, flat, withChunks, withSegment } from '../support/fixtures.js';
import { painted, photo, sizeOf } from '../support/images.js';
import { holdsLocation } from '../support/metadata.js';
import { BROWSER, folderOf, start } from '../support/server.js';

const xmp = (content: string) =>
  `<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description ${content}</rdf:Description></rdf:RDF></x:xmpmeta>`;
const PLACES = xmp(
  'exif:GPSLatitude="48,51.5N" xmp:Rating="5"><photoshop:City>Paris</photoshop:City><exif:GPSLongitude>2,17.6E</exif:GPSLongitude>',
);

const POINTER = '8825 0004 00000001 00000026';
const GPS_BLOCK = '0001 0002 0005 00000001 00000038 00000000 4c415421 00000001';

/** From the first directory on, in hexadecimal. */
function withExif(jpeg: Buffer, content: string) {
  const tiff = Buffer.from(`4d4d002a00000008${content.replaceAll(' ', '')}`, 'hex');
  return withSegment(jpeg, '\xff\xe1', `Exif\0\0${tiff.toString('latin1')}`);
}

const located = () =>
  photo(200, 100)
    .withExif({
      IFD0: { Copyright: 'Example Studio', Model: 'Camera 9' },
      IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '48/1 51/1 3012/100' },
    })
    .withXmp(PLACES);

await t.test('a result keeps the copyright and nothing else', async (t) => {
  const rights = xmp(
    '><dc:rights><rdf:Alt><rdf:li xml:lang="x-default">© Café &amp; Söhne</rdf:li></rdf:Alt></dc:rights>',
  );
  const files = {
    'a.jpg': await located().jpeg().toBuffer(),
    'b.jpg': await photo(200, 100).withXmp(rights).jpeg().toBuffer(),
  };
  const { get } = await start(t, {
    sources: folderOf({ ...files, 'none.jpg': await photo(200, 100).jpeg().toBuffer() }),
  });
  for (const format of ['webp', 'avif', 'jpeg', 'png']) {
    const { body } = await get(`/img/a.jpg?w=100&f=${format}`);
    const { exif = Buffer.alloc(0), xmp } = await sharp(body).metadata();
    t.same(
      [readExif(exif).Image?.Copyright, body.includes('Camera 9'), holdsLocation(body), xmp],
      ['Example Studio', false, false, undefined],
      format,
    );
  }
  t.match(
    (await sharp((await get('/img/b.jpg?w=100', BROWSER)).body).metadata()).xmp?.toString(),
    '© Café &amp; Söhne',
  );
  t.equal((await sharp((await get('/img/none.jpg?w=100', BROWSER)).body).metadata()).exif, undefined);
});

await t.test('a file that is sent as it is loses its location, and no pixel', async (t) => {
  const jpeg = await located().jpeg({ quality: 5 }).toBuffer();
  const plain = {
    png: await photo(200, 100).png().toBuffer(),
    jpeg: await photo(200, 100).jpeg().toBuffer(),
  };
  const exif = (await sharp(jpeg).metadata()).exif ?? Buffer.alloc(0);
  const withXmp = (text: string) =>
    withSegment(plain.jpeg, '\xff\xe1', `http://ns.adobe.com/xap/1.0/\0${text}`);
  const withGps = (directory: string) => withExif(plain.jpeg, `${directory} 00000000 ${GPS_BLOCK}`);
  const files = {
    'a.jpg': jpeg,
    'a.png': await located().png().toBuffer(),
    'a.webp': await located().webp().toBuffer(),
    'a.avif': await located().avif({ effort: 0 }).toBuffer(),
    'a.tiff': await located().tiff().toBuffer(),
    'second-image.jpg': Buffer.concat([plain.jpeg, jpeg]),
    'motion.jpg': Buffer.concat([
      plain.jpeg,
      Buffer.from('\0\0\0\x1e\xa9xyz\0\x12\x15\xc7+48.8584+002.2945/', 'latin1'),
    ]),
    'iptc.jpg': withSegment(
      plain.jpeg,
      '\xff\xed',
      'Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x0a\x1c\x02\x5a\0\x05Paris',
    ),
    'extended.jpg': withSegment(
      plain.jpeg,
      '\xff\xe1',
      `http://ns.adobe.com/xmp/extension/\0${'0'.repeat(40)}${PLACES.slice(0, -40)}`,
    ),
    'cut-short-xmp.jpg': withXmp(PLACES.slice(0, PLACES.indexOf('</photoshop'))),
    'other-root.jpg': withXmp(PLACES.replaceAll('rdf', 'r')),
    'two-pointers.jpg': withGps(`0002 ${POINTER} ${POINTER}`),
    'short-pointer.jpg': withGps('0002 0112 0003 00000001 00010000 8825 0003 00000001 00260000'),
    'nested.jpg': withXmp(
      xmp('><a:Location><a:LocationName>A</a:LocationName><a:Street>Paris</a:Street></a:Location>'),
    ),
    'profile.png': withChunks(plain.png, {
      zTXt: compressedText('Raw profile type exif', `\nexif\n${exif.length}\n${exif.toString('hex')}\n`),
    }),
  };
  const { get } = await start(t, {
    sources: [
      { from: folderOf(files), resizeIn: [] },
      { at: '/resized', from: folderOf(files) },
    ],
  });
  const inflated = (png: Buffer) =>
    png.includes('zTXt')
      ? inflateSync(png.subarray(png.indexOf('\0\0', png.indexOf('zTXt')) + 2)).toString()
      : '';
  const tellsPlace = (bytes: Buffer) =>
    holdsLocation(bytes) ||
    /Paris|48\.8584|2,17\.6E|\nexif\n/.test(bytes.toString('latin1') + inflated(bytes));
  for (const [name, bytes] of Object.entries(files)) {
    const { body } = await get(`/img/${name}`);
    t.same([tellsPlace(bytes), tellsPlace(body), body.length], [true, false, bytes.length], name);
    t.ok((await sharp(body).raw().toBuffer()).equals(await sharp(bytes).raw().toBuffer()));
  }
  const own = await get('/img/resized/a.jpg?w=200&q=100');
  t.same([own.headers['rightsize-variant'], tellsPlace(own.body)], ['stage=original, from=url', false]);
  t.equal(
    readExif((await sharp(own.body).metadata()).exif ?? Buffer.alloc(0)).Image?.Copyright,
    'Example Studio',
  );
});

await t.test('an EXIF directory with a wrong count or type, or thousands of long fields', async (t) => {
  const jpeg = await photo(20, 20).jpeg().toBuffer();
  const miscounted = withExif(jpeg, `ffff ${POINTER} ${'00'.repeat(16)} ${GPS_BLOCK}`);
  const byBytes = withExif(
    jpeg,
    `0001 ${POINTER.replace('0004 00000001', '0007 00000004')} ${'00'.repeat(16)} ${GPS_BLOCK}`,
  );
  // Each field names the whole block as its values, which makes 300 million of them.
  const long = withExif(
    jpeg,
    `1389 8298 0002 00000003 4d650000 ${'0100 0001 0000ea60 00000000'.repeat(5000)}`,
  );
  const { get } = await start(t, {
    sources: [
      { from: folderOf({ 'a.jpg': miscounted, 'b.jpg': byBytes }), resizeIn: [] },
      { at: '/resized', from: folderOf({ 'a.jpg': long }) },
    ],
  });
  for (const [name, file] of Object.entries({ a: miscounted, b: byBytes }))
    t.same(
      [file.includes('LAT!'), (await get(`/img/${name}.jpg`)).body.includes('LAT!')],
      [true, false],
      name,
    );
  const { exif = Buffer.alloc(0) } = await sharp(
    (await get('/img/resized/a.jpg?w=10&f=png')).body,
  ).metadata();
  t.equal(readExif(exif).Image?.Copyright, 'Me');
});

await t.test('text that looks like the start of a place does not take the copyright with it', async (t) => {
  const packet = xmp('><dc:source>Category:City="a</dc:source><dc:rights>Example Studio</dc:rights>');
  const file = await photo(20, 20).withXmp(packet).jpeg().toBuffer();
  const { get } = await start(t, { sources: [{ from: folderOf({ 'a.jpg': file }), resizeIn: [] }] });
  t.ok((await get('/img/a.jpg')).body.includes('</dc:source><dc:rights>Example Studio'));
});

await t.test('a drawing loses the places in its metadata, and none of its own text', async (t) => {
  const drawing = (more: string) =>
    `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><text>a:City="Rome"</text><metadata><rdf:RDF xmlns:rdf="a:b" xmlns:p="c:d">${more}</rdf:RDF></metadata></svg>`;
  const city = '<p:City>Paris</p:City>';
  const { get } = await start(t, { sources: folderOf({ 'a.svg': drawing(city) }) });
  t.equal((await get('/img/a.svg')).body.toString(), drawing(' '.repeat(city.length)));
});

await t.test('a file that is stuffed with metadata signatures is refused, not searched', async (t) => {
  const stuffed = Buffer.concat([await photo(20, 20).jpeg().toBuffer(), Buffer.alloc(4e6, 'II*\0')]);
  const { get } = await start(t, { sources: [{ from: folderOf({ 'a.jpg': stuffed }), resizeIn: [] }] });
  t.equal((await get('/img/a.jpg')).problem(), '422 undecodable');
});

await t.test('f=json describes the source, and is cached like any variant', async (t) => {
  const turned = await painted(900, 600, (x) => (x < 700 ? [200, 60, 40] : [0, 0, 255]))
    .withMetadata({ orientation: 6 })
    .jpeg()
    .toBuffer();
  const { get } = await start(t, {
    sources: folderOf({ 'my cat.jpg': turned, 'clear.png': await flat([0, 0, 0, 0]).png().toBuffer() }),
  });
  const answer = await get('/img/my%20cat.jpg?f=json', { cookie: 'screen=1,320' });
  const { dominantColor, thumbhash, placeholder, ...facts } = answer.json() as Record<string, string>;
  const srcset = '/img/my%20cat.jpg?w=320 320w, /img/my%20cat.jpg?w=480 480w, /img/my%20cat.jpg?w=640 600w';
  t.same(facts, {
    width: 600,
    height: 900,
    format: 'jpeg',
    bytes: turned.length,
    alpha: false,
    frames: 1,
    srcset,
  });
  t.match(dominantColor, /^#c[789]3[bcd]2[789]$/);
  t.ok(thumbHashToAverageRGBA(Buffer.from(thumbhash ?? '', 'base64')).r > 0.5);
  t.equal(
    await sizeOf(Buffer.from(placeholder?.replace('data:image/webp;base64,', '') ?? '', 'base64')),
    '11x16',
  );
  t.hasStrict(answer.headers, {
    'content-type': 'application/json',
    'cache-control': 'public, max-age=86400',
  });
  t.equal((await get('/img/my%20cat.jpg?f=json&w=5')).via, 'memory');
  t.hasStrict((await get('/img/clear.png?f=json')).json(), { alpha: true, dominantColor: '#000000' });
});

await t.test('an image inside an SVG loses its location too, and no pixel', async (t) => {
  const drawing = (type: string, base64: string) =>
    `<svg xmlns="http://www.w3.org/2000/svg" width="200" height="100"><image width="200" height="100" href="data:image/${type};base64,${base64}"/></svg>`;
  const [jpeg, png] = [await located().jpeg().toBuffer(), await located().png().toBuffer()];
  const plain = drawing('jpeg', jpeg.toString('base64'));
  const files = {
    'plain.svg': plain,
    'inkscape.svg': drawing('png', png.toString('base64').replace(/.{76}/g, '$&&#10; ')),
    'nested.svg': drawing('svg+xml', btoa(plain)),
  };
  const innermost = (file: Buffer): Buffer => {
    const base64 = /;base64,([^"]+)/.exec(file.toString('latin1'))?.[1];
    return base64 ? innermost(Buffer.from(base64.replaceAll('&#10;', ''), 'base64')) : file;
  };
  const { get } = await start(t, { sources: folderOf(files) });
  for (const [name, text] of Object.entries(files)) {
    const { body } = await get(`/img/${name}`);
    const [before, after] = [innermost(Buffer.from(text)), innermost(body)];
    t.same([holdsLocation(before), holdsLocation(after), body.length], [true, false, text.length], name);
    t.ok((await sharp(after).raw().toBuffer()).equals(await sharp(before).raw().toBuffer()), name);
  }
});
