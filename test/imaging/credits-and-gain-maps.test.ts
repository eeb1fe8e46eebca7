import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync } from 'node:zlib';

import sharp from 'sharp';
import t from 'tap';

import { AS_IMAGE, converted } from '../site/support.js';
import { ROOT } from '../support/command.js';
import { jpeg, photo, sizeOf } from '../support/images.js';
import { CORPUS, needs, needsCorpus } from '../support/optional.js';
import { BROWSER, folderOf, start } from '../support/server.js';

function readBack(file: Buffer) {
  const [found] = JSON.parse(
    execFileSync('exiftool', ['-j', '-XMP:all', '-GPS:all', '-'], { input: file }).toString(),
  ) as object[];
  return { ...found, SourceFile: undefined };
}

const IN_ELEMENTS = `<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
  <rdf:Description xmlns:d="http://purl.org/dc/elements/1.1/" xmlns:cc="http://creativecommons.org/ns#"
    xmlns:plus="http://ns.useplus.org/ldf/xmp/1.0/" xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/" photoshop:City="Paris">
  <d:creator><rdf:Seq><rdf:li>Zoë &lt;A&gt;</rdf:li><rdf:li>B &amp; C</rdf:li></rdf:Seq></d:creator>
  <cc:license rdf:resource="https://example.com/by"/><photoshop:Credit>An agency</photoshop:Credit>
  <plus:Licensor><rdf:Seq><rdf:li rdf:parseType="Resource"><plus:LicensorURL>https://example.com/buy?a&amp;b</plus:LicensorURL></rdf:li></rdf:Seq></plus:Licensor>
  </rdf:Description></rdf:RDF></x:xmpmeta>`;

function box(type: string, ...parts: (Buffer | string)[]) {
  const whole = Buffer.concat([Buffer.alloc(4), ...[type, ...parts].map((part) => Buffer.from(part))]);
  whole.writeUInt32BE(whole.length);
  return whole;
}

function jxlWith(metadata: Buffer) {
  return Buffer.concat([
    box('JXL ', Buffer.from([13, 10, 0x87, 10])),
    box('ftyp', 'jxl ', Buffer.alloc(4), 'jxl '),
    metadata,
    box('jxlc', readFileSync(join(ROOT, 'test/fixtures/quadrants.jxl'))),
  ]);
}

await t.test('a result keeps its credits, and no place', needs('exiftool'), async (t) => {
  const files = {
    'attributes.jpg': readFileSync(join(ROOT, 'test/fixtures/reports/credited.jpg')),
    'elements.jpg': await photo(200, 100).withXmp(IN_ELEMENTS).jpeg().toBuffer(),
    'exif.jpg': await photo(200, 100)
      .withExif({ IFD0: { Artist: 'Pat' } })
      .jpeg()
      .toBuffer(),
    'none.jpg': await jpeg(200, 100),
    'plain.jxl': jxlWith(box('xml ', IN_ELEMENTS)),
    'compressed.jxl': jxlWith(box('brob', 'xml ', brotliCompressSync(IN_ELEMENTS))),
  };
  const inElements = {
    Creator: ['Zoë <A>', 'B & C'],
    Credit: 'An agency',
    License: 'https://example.com/by',
    LicensorURL: 'https://example.com/buy?a&b',
  };
  const expected = {
    'attributes.jpg': {
      Creator: 'Pat Sample',
      Credit: 'Example Picture Agency',
      Rights: 'Copyright Example Ltd',
      WebStatement: 'https://example.com/licence',
      DigitalSourceType: 'http://cv.iptc.org/newscodes/digitalsourcetype/trainedAlgorithmicMedia',
    },
    'elements.jpg': inElements,
    'plain.jxl': inElements,
    'compressed.jxl': inElements,
    'exif.jpg': { Creator: 'Pat' },
  };
  const { get } = await start(t, { sources: folderOf(files) });
  for (const format of ['jpeg', 'webp', 'avif']) {
    for (const [name, credits] of Object.entries(expected))
      t.same(
        readBack((await get(`/img/${name}?w=100&f=${format}`)).body),
        { ...credits, SourceFile: undefined },
        `${name} as ${format}`,
      );
    const { xmp, exif } = await sharp((await get(`/img/none.jpg?w=100&f=${format}`)).body).metadata();
    t.same([xmp, exif], [undefined, undefined]);
  }
});

await t.test(
  "a phone's photograph keeps its gain map",
  { ...needsCorpus, ...needs('exiftool') },
  async (t) => {
    const sources = join(CORPUS, 'formats/gain-map');
    const [off, kept] = [await start(t, { sources }), await start(t, { sources, hdr: 'keep' })];
    for (const name of ['apple-gain-map.jpg', 'ultrahdr-phone.jpg']) {
      const file = readFileSync(join(sources, name));
      const half = (await sharp(file).metadata()).width / 2;
      const { body } = await kept.get(`/img/${name}?w=${half}`, BROWSER);
      const { width, gainMap, exif } = await sharp(body).metadata();
      t.same([width, gainMap !== undefined, body.length < file.length], [half, true, true], name);
      t.ok((exif?.length ?? 0) < 300, 'none of its EXIF is copied');
      t.equal((await off.get(`/img/${name}?w=${half}`, BROWSER)).headers['content-type'], 'image/webp');
    }
    t.match(readBack((await kept.get('/img/ultrahdr-phone.jpg?w=200', BROWSER)).body), {
      Rights: /\w/,
      GPSLatitude: undefined,
    });
    t.equal(await sizeOf((await kept.get('/img/seine-gain-map.jpg?w=200', BROWSER)).body), '200x150');

    const limited = await start(t, { sources, hdr: 'keep', dialects: { thumbor: {} } });
    const capped = await limited.get('/thumbor/unsafe/800x0/filters:max_bytes(30000)/ultrahdr-phone.jpg');
    t.ok(capped.status === 200 && capped.body.length <= 30_000, 'a limit on bytes comes first');
    const small = await start(t, { sources, hdr: 'keep', limits: { memory: '128MB' } });
    t.equal(await (await small.get('/img/ultrahdr-phone.jpg?w=200')).width(), 200, 'so does one on memory');

    const site = await start(t, { sources, site: true });
    t.ok((await sharp((await converted(site.get, '/ultrahdr-phone.jpg?_w=608')).body).metadata()).gainMap);
    t.equal(
      await (await site.get('/seine-gain-map.jpg?_w=184', AS_IMAGE)).width(),
      400,
      'sharp cannot scale this one',
    );
  },
);
