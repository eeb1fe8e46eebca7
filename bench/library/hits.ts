import { startNginx, startRightsize } from '../lib/contenders.js';
import { replay } from '../lib/load.js';
import { memoryMB, pinToCore, type Server } from '../lib/processes.js';
import { inTurn } from '../lib/rounds.js';
import { fileOf, type Library } from './library.js';
import { NOT_MODIFIED_SHARE, type Traffic, trafficFor } from './traffic.js';

const SECONDS = 3;
const DEFAULT_MEMORY = 256 * 1024 ** 2;
/** An origin's sources are revalidated each minute, so only a run of that length has its true share of that. */
const ORIGIN_SECONDS = 60;

export interface LibraryCase {
  readonly source: 'folder' | 'origin';
  /** `cache.memory`: enough for all, a share of the variants' bytes, or the default. */
  readonly memory: 'all' | number | 'default';
}

export interface LibraryRates {
  readonly name: string;
  /** For each round, requests a second. */
  readonly ours: number[];
  readonly nginx: number[];
  readonly peakMB: number;
}

function memoryFor({ memory }: LibraryCase, { bytes }: Library): number {
  if (memory === 'default') return DEFAULT_MEMORY;
  return Math.round(memory === 'all' ? Math.max(DEFAULT_MEMORY, 1.25 * bytes) : memory * bytes);
}

function nameOf({ source, memory }: LibraryCase): string {
  const names = { all: 'all in memory', default: 'default memory' };
  return `${source}, ${typeof memory === 'number' ? `memory for ${memory}` : names[memory]}`;
}

interface Stand extends Traffic {
  readonly server: Server;
}

/** The other is stopped meanwhile, since they share a core and Rightsize goes on checking files after its turn. */
async function rateOf(
  stand: Stand,
  other: Stand,
  file: 'whole' | 'withNotModified',
  seconds: number,
): Promise<number> {
  process.kill(other.server.pid, 'SIGSTOP');
  try {
    return (await replay(stand.url, stand[file], seconds)).perSecond;
  } finally {
    process.kill(other.server.pid, 'SIGCONT');
  }
}

async function ratesOf(
  ours: Stand,
  nginx: Stand,
  file: 'whole' | 'withNotModified',
  rounds: number,
): Promise<number[][]> {
  const rates = new Map([ours, nginx].map((stand) => [stand, [] as number[]]));
  for (let round = 0; round < rounds; round++)
    for (const stand of inTurn([ours, nginx], round))
      rates.get(stand)?.push(await rateOf(stand, stand === ours ? nginx : ours, file, SECONDS));
  return [...rates.values()];
}

/** nginx runs before and after, and the mean of those is what the long run is set against. */
async function sustainedRates(ours: Stand, nginx: Stand): Promise<number[][]> {
  const before = await rateOf(nginx, ours, 'whole', 2 * SECONDS);
  const own = await rateOf(ours, nginx, 'whole', ORIGIN_SECONDS);
  return [[own], [(before + (await rateOf(nginx, ours, 'whole', 2 * SECONDS))) / 2]];
}

/** Hits on a library with default settings but for the memory, beside nginx sending the same files. */
export async function measureLibrary(
  library: Library,
  cases: readonly LibraryCase[],
  rounds: number,
): Promise<LibraryRates[]> {
  const [nginx, origin] = [await startNginx(library.folder), await startNginx(library.folder)];
  const theirs = {
    server: nginx,
    ...(await trafficFor(
      nginx.origin,
      library.variants.map((variant) => `/${fileOf(variant)}`),
    )),
  };
  pinToCore(nginx, 0);
  pinToCore(origin, 1);
  const results: LibraryRates[] = [];
  const cacheDirs = new Map<string, string>();
  for (const one of cases) {
    const from = one.source === 'folder' ? library.folder : origin.origin;
    const cacheDir = cacheDirs.get(from) ?? (await library.cacheFor(from));
    cacheDirs.set(from, cacheDir);
    // Refining would change the bodies in mid-run. The benchmark of contention measures what it costs.
    const env = {
      RIGHTSIZE_CACHE_MEMORY: String(memoryFor(one, library)),
      RIGHTSIZE_REFINE_ENABLED: 'false',
    };
    const server = await startRightsize(from, env, cacheDir);
    const ours = {
      server,
      ...(await trafficFor(
        server.origin,
        library.variants.map(({ path, width }) => `/img/${path}?w=${width}`),
      )),
    };
    pinToCore(server, 0);
    await replay(ours.url, ours.whole, 2 * SECONDS);
    const add = (name: string, [own = [], other = []]: number[][]): void => {
      results.push({ name, ours: own, nginx: other, peakMB: memoryMB(server.pid, 'VmHWM') });
    };
    if (one.source === 'origin') add(nameOf(one), await sustainedRates(ours, theirs));
    else add(nameOf(one), await ratesOf(ours, theirs, 'whole', rounds));
    if (one.source === 'folder' && one.memory === 'all') {
      await replay(ours.url, ours.withNotModified, SECONDS);
      add(
        `${nameOf(one)}, ${100 * NOT_MODIFIED_SHARE}% 304s`,
        await ratesOf(ours, theirs, 'withNotModified', rounds),
      );
    }
    await server.stop();
  }
  await Promise.all([nginx.stop(), origin.stop()]);
  return results;
}
