// First answers against the weight of their sources: npm run bench -- weights <folders...>
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

import sharp from 'sharp';

import { MIN_SIDE, prepareReference } from '../dist/lib/refine/metric/ssimulacra2.js';

import { startRightsize } from './lib/contenders.js';
import { get } from './lib/load.js';
import { shown } from './lib/pixels.js';
import { machine, median, printTable } from './lib/report.js';

const SHARES = [0.9, 0.6];
const ALLOWANCE = 300;
/** Scoring more pixels than this takes seconds. */
const MAX_SCORED_PIXELS = 2_000_000;

interface Weighed {
  readonly url: string;
  readonly bytes: number;
  readonly sourceBytes: number;
  readonly score?: number;
}

async function scoreOf(url: string, body: Buffer): Promise<number | undefined> {
  const pixels = await shown(body);
  if (Math.min(pixels.width, pixels.height) < MIN_SIDE || pixels.width * pixels.height > MAX_SCORED_PIXELS)
    return undefined;
  return prepareReference(await shown((await get(`${url}&f=png`)).body))(pixels);
}

async function weigh(folder: string): Promise<Weighed[]> {
  const server = await startRightsize(folder, { RIGHTSIZE_REFINE_ENABLED: 'false' });
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
    /\.(jpe?g|png|gif|webp)$/i.test(name),
  );
  const results: Weighed[] = [];
  for (const name of names.sort()) {
    const file = readFileSync(join(folder, name));
    const { width } = (await sharp(file).metadata()).autoOrient;
    for (const share of SHARES) {
      const url = `/img/${name.split('/').map(encodeURIComponent).join('/')}?w=${Math.ceil(width * share)}`;
      const { body } = await get(server.origin + url);
      results.push({
        url,
        bytes: body.length,
        sourceBytes: file.length,
        score: await scoreOf(server.origin + url, body),
      });
    }
  }
  await server.stop();
  return results;
}

const isLight = ({ bytes, sourceBytes }: Weighed): boolean => bytes <= sourceBytes * 1.05 + ALLOWANCE;

console.log(machine());
const rows = [];
for (const folder of process.argv.slice(2)) {
  const results = await weigh(resolve(process.env.INIT_CWD ?? '.', folder));
  const scores = results.flatMap(({ score }) => score ?? []);
  const worst = Math.max(...results.map(({ bytes, sourceBytes }) => (bytes - ALLOWANCE) / sourceBytes));
  rows.push([
    folder,
    String(results.length),
    String(results.filter(isLight).length),
    worst.toFixed(2),
    median(scores).toFixed(1),
    Math.min(...scores).toFixed(1),
  ]);
  for (const result of results.filter((one) => !isLight(one) || (one.score ?? 100) < 55))
    console.log(
      `- ${result.url}: ${result.bytes} bytes from ${result.sourceBytes}, score ${result.score?.toFixed(1) ?? 'not measured'}`,
    );
}
printTable(
  ['Folder', 'Answers', 'Within 5% and 300 bytes', 'Heaviest, less 300 bytes', 'Median score', 'Least'],
  rows,
);
