// Large photographs, HEICs and crops to faces, on the `/img/*` route and with --site, and then their refining.
import { execFileSync } from 'node:child_process';
import { copyFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

import sharp from 'sharp';

import { Cgroup } from '../lib/cgroup.js';
import { IMAGES_UNDER_PREFIX, startRightsize } from '../lib/contenders.js';
import { requireTools, ROOT, scratchFolder } from '../lib/processes.js';
import { printTable } from '../lib/report.js';

const REFINING_MS = Number(process.env.BENCH_SECONDS ?? 120) * 1000;
const CLIENTS = 6;
const CORPUS = process.env.CORPUS_DIR ?? '';
const HEADERS = { accept: 'image/avif,image/webp,*/*', cookie: 'screen=2,1440; rightsize-screen=2,1440' };

async function makeSources(folder: string): Promise<Record<'photos' | 'heics' | 'people', string[]>> {
  const copied = (kind: string, most = Infinity): string[] =>
    readdirSync(join(CORPUS, kind))
      .filter((name) => name.endsWith('.jpg'))
      .slice(0, most)
      .map((name) => {
        copyFileSync(join(CORPUS, kind, name), join(folder, name));
        return name;
      });
  const photos = copied('photos');
  const first = join(folder, '0.heic');
  await sharp(join(folder, photos[0] ?? ''))
    .resize(4032, 3024)
    .toFile(join(folder, 'phone.jpg'));
  execFileSync('heif-enc', ['-q', '50', '-p', 'preset=ultrafast', join(folder, 'phone.jpg'), '-o', first]);
  for (const copy of [1, 2, 3]) copyFileSync(first, join(folder, `${copy}.heic`));
  return { photos, heics: [0, 1, 2, 3].map((copy) => `${copy}.heic`), people: copied('people', 4) };
}

/** Gives each answer's status and stage. */
async function askFor(origin: string, paths: readonly string[]): Promise<string[]> {
  const [left, answers] = [[...paths], new Array<string>()];
  const client = async (): Promise<void> => {
    for (let path = left.shift(); path !== undefined; path = left.shift()) {
      const answer = await fetch(origin + path, { headers: HEADERS }).catch(() => undefined);
      await answer?.arrayBuffer();
      answers.push(`${answer?.status ?? 'none'} ${answer?.headers.get('rightsize-variant') ?? ''}`);
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return answers;
}

/** Prints its table, and gives the number of kills. In a very small container, a refusal is the right answer. */
export async function askForHeavyImages(megabytes: number): Promise<number> {
  requireTools('heif-enc');
  const folder = scratchFolder();
  const { photos, heics, people } = await makeSources(folder);
  const rows = [];
  let kills = 0;
  for (const [prefix, own, query, flags] of [
    ['/img', '/img', '', []],
    ['/_rightsize', '', '?_w=2944', ['--site']],
  ] as const) {
    const env = flags.length > 0 ? IMAGES_UNDER_PREFIX : {};
    const group = new Cgroup(megabytes);
    const server = await startRightsize(folder, env, scratchFolder(), ROOT, flags, group.launcher);
    const paths = [
      ...[...photos, ...heics].map((name) => `${own}/${name}${query}`),
      ...people.map((name) => `${prefix}/${name}?w=400&h=400&fit=cover&pos=faces`),
    ];
    const answers = [...(await askFor(server.origin, paths)), ...(await askFor(server.origin, paths))];
    await delay(REFINING_MS);
    const last = await askFor(server.origin, paths);
    const failed = [...answers, ...last].filter((answer) => !answer.startsWith('200'));
    const finals = last.filter((answer) => answer.includes('stage=final')).length;
    rows.push([
      flags[0] ?? '/img/*',
      String(group.kills),
      [failed.length, ...new Set(failed)].join(' '),
      `${finals} of ${paths.length}`,
      group.peakMB.toFixed(0),
    ]);
    kills += group.kills;
    await server.stop();
    await group.remove();
  }
  printTable(['Mode', 'Kills', 'Failed answers', 'Finals', 'Peak MB, less files'], rows);
  return kills;
}
