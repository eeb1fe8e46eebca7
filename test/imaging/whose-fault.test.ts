import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';

import sharp, { type Sharp } from 'sharp';
import t from 'tap';

import { problemOf } from '#src/imaging/failure.js';

import { serveCommand, serving } from '../support/command.js';
import { avifSequence, BMP, flat } from '../support/fixtures.js';
import { jpeg, quadrants } from '../support/images.js';
import { needs } from '../support/optional.js';
import { folderOf, start, until } from '../support/server.js';

const stored = (name: string) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url));

await t.test('a failure that is ours is a 500 and an error in the log', async (t) => {
  const files = {
    'a.jpg': await jpeg(200, 100),
    'a.png': await quadrants().png().toBuffer(),
    'a.svg': '<svg xmlns="http://www.w3.org/2000/svg" width="20" height="10"></svg>',
  };
  const cases: [path: string, method: keyof Sharp & string, error: Error][] = [
    ['a.jpg?w=50', 'metadata', new TypeError('x is not a function')],
    ['a.svg', 'metadata', new Error('vips_tracked: out of memory --- size == 12MB')],
    ['a.png?w=50', 'toBuffer', new RangeError('Array buffer allocation failed')],
    ['a.jpg?w=50', 'toBuffer', new Error('VipsJpeg: Insufficient memory (case 4)')],
    ['a.jpg?w=50', 'toBuffer', new Error('heif: Memory allocation error: Unspecified (6.0)')],
    ['a.jpg?f=json', 'toBuffer', new Error('std::bad_alloc')],
    ['a.jpg?w=50', 'resize', new Error('Expected positive integer for width but received 0 of type number')],
    ['a.jpg?w=50&blur=2', 'blur', new Error('anything')],
    ['a.jpg?w=50&f=webp', 'webp', new Error('webpsave: unable to encode')],
  ];
  for (const [path, method, error] of cases) {
    await t.test(`${error.message} in ${method}`, async (t) => {
      const { get, logged } = await start(t, { sources: folderOf(files) });
      t.capture(sharp.prototype as Sharp, method, () => {
        if (method === 'metadata' || method === 'toBuffer') return Promise.reject(error);
        throw error;
      });
      t.equal((await get(`/img/${path}`)).problem(), '500 internal');
      t.match(
        logged.filter(({ level }) => level === 50),
        [{ err: { message: error.message } }],
      );
    });
  }
});

await t.test('a server that is out of memory says 500, and recovers', needs('prlimit'), async (t) => {
  // A progressive JPEG is held whole while it is decoded, which for this one takes 216 MB.
  const large = await flat([9, 9, 9], 8)
    .resize(6000, 6000)
    .jpeg({ progressive: true, chromaSubsampling: '4:4:4' })
    .toBuffer();
  const server = await serving(
    t,
    serveCommand(folderOf({ 'a.jpg': await jpeg(200, 100), 'large.jpg': large })),
  );
  await server.get('/img/a.jpg?w=50&q=50');
  const pid = String(server.child.pid);
  const limit = (bytes: number | string) => execFileSync('prlimit', ['--pid', pid, `--data=${bytes}:`]);
  const usedKb = Number(/VmData:\s*(\d+)/.exec(readFileSync(join('/proc', pid, 'status'), 'utf8'))?.[1]);
  limit((usedKb + 100_000) * 1024);
  t.equal((await server.get('/img/large.jpg?w=50')).problem(), '500 internal');
  await until(() => /"level":(50|"error").*memory/i.test(server.output.stdout), 'the error', 20);
  limit('unlimited');
  await until(async () => (await server.get('/img/large.jpg?w=50')).status === 200, 'the image', 30);
});

await t.test('a profile that cannot be read from memory is the fault of the file', (t) => {
  const error = new Error(
    'VipsIcc: Read from memory error\nVipsJpeg: Quantization table 0x00 was not defined',
  );
  t.equal(problemOf(error, 'decoding').code, 'undecodable');
  t.end();
});

await t.test('a worker that dies of memory is not the fault of the file', async (t) => {
  const worker = new Worker('for (const all = []; ; ) all.push({ all });', {
    eval: true,
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: 8 },
  });
  const error = await new Promise((resolve) => worker.on('error', resolve));
  t.equal(problemOf(error, 'header').code, 'internal');
});

await t.test('a damaged file stays a 422, with no error in the log', async (t) => {
  const png = await quadrants().png().toBuffer();
  const sequence = avifSequence();
  const heic = Buffer.from(stored('quadrants.heic'));
  // A size far over libheif's own limit, which it reports as a failed allocation.
  heic.fill(0x7f, heic.indexOf('ispe') + 8, heic.indexOf('ispe') + 16);
  const files = {
    'cut.bmp': Buffer.concat([BMP.subarray(0, 14), Buffer.from([124]), BMP.subarray(15, 60)]),
    'cut.avif': sequence.subarray(0, -3),
    'cut.png': png.subarray(0, png.indexOf('IDAT') + 6),
    'cut.heic': stored('quadrants.heic').subarray(0, -60),
    'cut.jxl': stored('animated.jxl').subarray(0, 12),
    'huge.heic': heic,
  };
  const { get, logged } = await start(t, {
    sources: folderOf({ ...files, 'a.png': png, 'mark.heic': files['cut.heic'] }),
    presets: { marked: { watermark: { source: 'mark.heic' } } },
  });
  for (const path of [...Object.keys(files).map((name) => `${name}?w=50`), 'a.png?w=50&preset=marked'])
    t.equal((await get(`/img/${path}`)).problem(), '422 undecodable', path);
  t.same(
    logged.filter(({ level }) => level === 50),
    [],
  );
});
