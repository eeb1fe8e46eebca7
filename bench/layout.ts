// What learning sizes costs: npm run bench -- layout [folder of photos].
import { measureLearnedHits } from './layout/hits.js';
import { measureMemory } from './layout/memory.js';
import { measureScript } from './layout/script.js';
import { requireTools } from './lib/processes.js';
import { choosePhotos, machine } from './lib/report.js';

requireTools('wrk', 'taskset');
const photos = await choosePhotos();
console.log(machine());
await measureLearnedHits(photos);
await measureScript(photos);
await measureMemory();
