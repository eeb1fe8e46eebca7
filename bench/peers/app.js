// An origin that costs next to nothing, so that a proxy in front of it is what is measured: node app.js <port>
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';

import sharp from 'sharp';

/** @param {number} bytes */
function rowsOf(bytes) {
  let rows = '';
  for (let row = 0; rows.length < bytes; row++)
    rows += `<li class="product"><a href="/products/${(row * 2654435761) % 99991}">Item ${row.toString(36)}</a></li>\n`;
  return rows;
}

const head = `<!doctype html><html lang="en"><head><meta charset="utf-8"><title>A shop</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="stylesheet" href="/site.css"></head><body>`;
const page = Buffer.from(head + rowsOf(40_000));
const html = { 'content-type': 'text/html; charset=utf-8' };
const script = { 'content-type': 'text/javascript' };
const files = new Map([
  ['/page', { body: page, headers: html }],
  ['/gzipped-page', { body: gzipSync(page), headers: { ...html, 'content-encoding': 'gzip' } }],
  ['/small.js', { body: Buffer.from(rowsOf(2000)), headers: script }],
  ['/large.js', { body: Buffer.from(rowsOf(300_000)), headers: script }],
]);
// More than Rightsize remembers, so that each is new to it.
const different = Array.from({ length: 3000 }, (_, index) => gzipSync(`${page.toString()}${index}`));
const cards = rowsOf(38_000)
  .split('\n')
  .map((row, index) =>
    index % 15 === 0 && index < 450 ? `${row}<img src="/photo.jpg?${index / 15}" alt="">` : row,
  );
const withImages = Array.from({ length: 3000 }, (_, index) =>
  Buffer.from(`${head}${cards.join('\n')}${index}`),
);
const gzipped = { ...html, 'content-encoding': 'gzip' };
const changing = new Map([
  ['/changing-page', { bodies: different, headers: gzipped }],
  ['/images', { bodies: withImages, headers: html }],
  ['/gzipped-images', { bodies: withImages.map((body) => gzipSync(body)), headers: gzipped }],
]);
let turn = 0;
const megabyte = Buffer.alloc(1024 ** 2);

const grain = { type: 'gaussian', mean: 128, sigma: 4 };
const photo = await sharp({
  create: { width: 1200, height: 800, channels: 3, background: 'grey', noise: grain },
})
  .jpeg({ quality: 90 })
  .toBuffer();
const validating = { etag: '"photo"', 'cache-control': 'public, max-age=600' };
files.set('/photo.jpg', { body: photo, headers: { 'content-type': 'image/jpeg', ...validating } });

createServer(({ url = '', headers }, response) => {
  if (headers['if-none-match'] === validating.etag) {
    response.writeHead(304, validating).end();
    return;
  }
  const pages = changing.get(url);
  const file = pages
    ? { body: pages.bodies[turn++ % pages.bodies.length], headers: pages.headers }
    : files.get(url.split('?')[0]);
  if (file) response.writeHead(200, { ...file.headers, 'content-length': file.body.length }).end(file.body);
  else Readable.from(Array.from({ length: Number(url.slice(1)) }, () => megabyte)).pipe(response);
}).listen(Number(process.argv[2]), '127.0.0.1');
