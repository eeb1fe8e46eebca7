import { readFileSync } from 'node:fs';

import sharp from 'sharp';
import t from 'tap';

import { folderOf, start } from '../support/server.js';

interface Case {
  dialect: string;
  set: string;
  url: string;
  accept?: string;
  source: { name: string; width: number; height: number };
  expected: { status: number; width?: number; height?: number; format?: string; grid?: string };
}
const cases = JSON.parse(
  readFileSync(new URL('../vectors/dialect-cases.json', import.meta.url), 'utf8'),
) as Case[];

// thumbor itself has no repeated /filters:, but its form on AWS has, and that is served.
for (const one of cases.filter(({ url }) => url.includes(')/filters:')))
  if (one.expected.status === 404) one.expected = { status: 200, width: 300, height: 200, format: 'webp' };

/** Red grows to the right and green downwards, so any pixel says where it came from. */
function draw({ name, width, height }: Case['source']) {
  const pixels = Buffer.alloc(width * height * 4);
  for (let y = 0, at = 0; y < height; y++)
    for (let x = 0; x < width; x++, at += 4) {
      const [u, v] = [x / width, y / height];
      const isBorder = u < 0.1 || u > 0.8 || v < 0.2 || v > 0.9;
      pixels[at] = Math.round(255 * u);
      pixels[at + 1] = Math.round(255 * v);
      pixels[at + 2] = (Math.floor(6 * u) + Math.floor(4 * v)) % 2 ? 150 : 90;
      pixels[at + 3] = isBorder && name.startsWith('alpha') ? 0 : 255;
      if (isBorder && name.startsWith('border')) pixels.fill(255, at, at + 4);
    }
  const image = sharp(pixels, { raw: { width, height, channels: 4 } });
  if (!name.startsWith('alpha')) image.removeAlpha();
  return (name.endsWith('.png') ? image.png() : image.jpeg({ quality: 95 })).toBuffer();
}

async function gridOf(body: Buffer) {
  const { data, info } = await sharp(body)
    .flatten({ background: '#f0f' })
    .toColourspace('srgb')
    .raw()
    .toBuffer({ resolveWithObject: true });
  return sharp(data, { raw: info }).resize(4, 4, { fit: 'fill', kernel: 'linear' }).raw().toBuffer();
}

async function differences(body: Buffer, type: string | undefined, expected: Case['expected']) {
  const { width, height } = await sharp(body).metadata();
  const found = [];
  if (Math.abs(width - (expected.width ?? width)) > 1 || Math.abs(height - (expected.height ?? height)) > 1)
    found.push(`${width}x${height}, not ${expected.width}x${expected.height}`);
  if (expected.format && type !== `image/${expected.format}`) found.push(`${type}, not ${expected.format}`);
  if (expected.grid) {
    const [grid, wanted] = [await gridOf(body), Buffer.from(expected.grid, 'hex')];
    const mean =
      wanted.reduce((sum, value, at) => sum + Math.abs(value - (grid[at] ?? 0)), 0) / wanted.length;
    if (mean > 5) found.push(`pixels off by ${mean.toFixed(1)}`);
  }
  return found;
}

await t.test("the other servers' own answers are matched, or the URL is refused by name", async (t) => {
  const files: Record<string, Buffer> = {};
  for (const { source } of cases) files[source.name] ??= await draw(source);
  const { get } = await start(t, {
    sources: folderOf(files),
    dialects: Object.fromEntries(cases.map(({ dialect }) => [dialect, {}])),
    presets: { named: { w: 320 } },
  });
  const different: string[] = [];
  const refused: string[] = [];
  for (const { set, url, accept = '*/*', expected } of cases) {
    const answer = await get(url, { accept });
    if (answer.status === 200) {
      const found =
        expected.status === 200
          ? await differences(answer.body, answer.headers['content-type'], expected)
          : [`served, not ${expected.status}`];
      if (found.length > 0) different.push(`${url}: ${found.join('; ')}`);
    } else if (answer.status !== expected.status) {
      const line = `${set}: ${url}: ${String(answer.json().detail)}`;
      (answer.problem() === '400 unsupported_option' ? refused : different).push(line);
    }
  }
  t.same(different, [], 'nothing differs in silence');
  t.same(
    refused.filter((line) => /^(client|public code)/.test(line)),
    [],
    'what clients and sites really send is served',
  );
  t.ok(cases.length > 700);
  t.ok(refused.length <= 0.08 * cases.length, `${refused.length} of ${cases.length} are refused`);
});
