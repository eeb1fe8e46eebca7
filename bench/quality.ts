// Bytes, scores and CPU of fully refined finals, beside ipx: npm run bench -- quality [folder of photos]
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import type { Pixels } from '../dist/lib/imaging/pipeline/pixels.js';
import { prepareReference } from '../dist/lib/refine/metric/ssimulacra2.js';
import { rightsize, startRightsize } from './lib/contenders.js';
import { fetchAll } from './lib/load.js';
import { ipx, ipxAs } from './lib/peers.js';
import { shown } from './lib/pixels.js';
import { ROOT, scratchFolder } from './lib/processes.js';
import { choosePhotos, machine, median, printTable, sum } from './lib/report.js';
import { type Job, jobsOf, REFINING } from './refining/waiting.js';

const WIDTH = 1080;
const FLOOR = 70;
const IPX_AVIF_QUALITY = 50;

interface Answers {
  readonly name: string;
  readonly bodies: readonly Buffer[];
  readonly scores: readonly number[];
}

async function bodiesOf(urls: readonly string[]): Promise<Buffer[]> {
  return (await fetchAll(urls)).replies.map(({ body }) => body);
}

async function scored(
  name: string,
  bodies: readonly Buffer[],
  references: readonly Pixels[],
): Promise<Answers> {
  const scores = [];
  for (const [index, reference] of references.entries())
    scores.push(prepareReference(reference)(await shown(bodies[index] ?? Buffer.alloc(0))));
  return { name, bodies, scores };
}

function outsideScores(references: readonly Pixels[], candidates: readonly Pixels[]): number[] {
  const folder = scratchFolder();
  const listed = references.map(({ data, width, height }, index) => {
    const [reference = '', candidate = ''] = ['reference', 'candidate'].map((side) =>
      join(folder, `${index}-${side}`),
    );
    writeFileSync(reference, data);
    writeFileSync(candidate, candidates[index]?.data ?? '');
    return { reference, candidate, width, height };
  });
  const printed = execFileSync(
    process.execPath,
    [join(ROOT, 'bench/peers/judge.js'), JSON.stringify(listed)],
    {
      encoding: 'utf8',
      maxBuffer: 2 ** 28,
    },
  );
  return JSON.parse(printed.trim().split('\n').at(-1) ?? '') as number[];
}

/** Each server is scored against its own PNG, so that neither pays for the way in which the other scales. */
async function measureIpx(folder: string, photos: readonly string[]): Promise<Answers[]> {
  const peer = await ipx.start(folder);
  const get = (format: string, names = photos): Promise<Buffer[]> =>
    bodiesOf(names.map((photo) => peer.origin + ipxAs(format).target(photo, WIDTH)));
  const references = await Promise.all((await get('png')).map(shown));
  const webp = await scored('ipx, WebP', await get('webp'), references);
  const avif = await scored('ipx, AVIF', await get('avif'), references);
  // The hardest photographs decide the quality, so the others are encoded only to confirm it.
  let [quality, floored] = [IPX_AVIF_QUALITY, avif];
  while (Math.min(...floored.scores) < FLOOR && quality < 100) {
    const hardest = floored.scores.indexOf(Math.min(...floored.scores));
    const scoreAt = async (): Promise<number> =>
      Math.min(
        ...(
          await scored(
            '',
            await get(`avif,q_${quality}`, photos.slice(hardest, hardest + 1)),
            references.slice(hardest, hardest + 1),
          )
        ).scores,
      );
    do quality++;
    while (quality < 100 && (await scoreAt()) < FLOOR);
    floored = await scored(`ipx, AVIF at quality ${quality}`, await get(`avif,q_${quality}`), references);
  }
  await peer.stop();
  return [webp, avif, ...(floored === avif ? [] : [floored])];
}

const { folder, photos } = await choosePhotos();
console.log(`${photos.length} photos at ${WIDTH} px, ${machine()}`);
const theirs = await measureIpx(folder, photos);

const server = await startRightsize(folder, { ...REFINING, RIGHTSIZE_REFINE_AGAIN_AFTER_REQUESTS: '2' });
const urls = photos.map((photo) => server.origin + rightsize.target(photo, WIDTH));
const references = await Promise.all((await bodiesOf(urls.map((url) => `${url}&f=png`))).map(shown));
const ours = [await scored('Draft', await bodiesOf(urls), references)];
const jobs: Job[][] = [];
for (const step of ['first', 'second'] as const) {
  await bodiesOf(urls);
  jobs.push(await jobsOf(server, step, urls.length));
  ours.push(await scored(`Final, ${step} step`, await bodiesOf(urls), references));
}
await server.stop();

const bytesOf = ({ bodies }: Answers): number => sum(bodies.map(({ length }) => length));
const spread = (scores: readonly number[]): string[] =>
  [Math.min(...scores), median(scores), Math.max(...scores)].map((value) => value.toFixed(1));
printTable(
  ['Answer', 'Mean KB', "Against ipx's WebP", 'Least score', 'Median', 'Most'],
  [...ours, ...theirs].map((answers) => [
    answers.name,
    (bytesOf(answers) / photos.length / 1000).toFixed(1),
    (bytesOf(answers) / bytesOf(theirs[0] ?? answers)).toFixed(3),
    ...spread(answers.scores),
  ]),
);
const outside = outsideScores(references, await Promise.all(ours.at(-1)?.bodies.map(shown) ?? []));
const seconds = jobs.map((done) => (sum(done.map(({ cpuMs }) => cpuMs)) / done.length / 1000).toFixed(1));
console.log(`The last finals by calc-s2-rust, least, median and most: ${spread(outside).join(', ')}`);
console.log(`Mean seconds of CPU for each step: ${seconds.join(' and ')}`);
