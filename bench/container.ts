// Default settings in a small cgroup, which this makes within its own: npm run bench -- container [MB] [--floods]
// --floods runs only the crawler and the slow readers, and --seconds shortens the crawl.
// It needs root and CORPUS_DIR, and without --floods heif-enc. It exits with 1 for a kill, or a flood's answer that is not whole.
import { join } from 'node:path';
import { parseArgs } from 'node:util';

import { startFloods, WHOLE } from './container/floods.js';
import { askForHeavyImages } from './container/heavy-images.js';
import { positive } from './lib/arguments.js';
import { Cgroup } from './lib/cgroup.js';
import { startRightsize } from './lib/contenders.js';
import { ROOT, scratchFolder } from './lib/processes.js';
import { choosePhotos, machine, printTable } from './lib/report.js';

const CRAWLED_PHOTOS = 8;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { floods: { type: 'boolean' }, seconds: { type: 'string', default: '60' } },
});
const megabytes = positive('MB', positionals[0] ?? '512');
const seconds = positive('--seconds', values.seconds);

console.log(`${machine()}, in ${megabytes} MB`);
let faults = values.floods ? 0 : await askForHeavyImages(megabytes);

const { folder, photos } = await choosePhotos(null);
const paths = photos.slice(0, CRAWLED_PHOTOS).map((photo) => join(folder, photo));
const { origin, floods, stop } = await startFloods(paths, seconds);
const rows = [];
for (const { name, run } of floods) {
  const group = new Cgroup(megabytes);
  const server = await startRightsize(origin, {}, scratchFolder(), ROOT, ['--site'], group.launcher);
  const outcomes = await run(server.origin);
  const broken = outcomes.filter((outcome) => outcome !== WHOLE);
  faults += group.kills + broken.length;
  rows.push([
    name,
    String(group.kills),
    group.peakMB.toFixed(0),
    [`${broken.length} of ${outcomes.length}`, ...new Set(broken)].join(', '),
  ]);
  await server.stop();
  await group.remove();
}
stop();
printTable(['Through --site', 'Kills', 'Peak MB, less files', 'Not answered whole'], rows);
process.exitCode = faults > 0 ? 1 : 0;
