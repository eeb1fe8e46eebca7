import type { Purge, PurgeHistory } from '../../cache/purges/history.js';
import type { PurgeStream } from '../../cache/purges/stream.js';
import type { Selection } from '../../cache/store.js';
import type { Tiers } from '../../cache/tiers.js';
import { cacheFolder } from '../../config/load.js';
import type { Settings } from '../../config/schema.js';
import { splitTarget } from '../../dialects/source-path.js';
import { Problem } from '../../errors.js';
import type { LayoutLearner } from '../../learning/layout-learner.js';
import type { Log } from '../../log.js';
import type { SourceCache } from '../../source-cache/source-cache.js';
import type { SourceRouter } from '../../sources/source-router.js';

interface Parts {
  readonly sources: SourceRouter;
  readonly tiers: Tiers;
  readonly sourceCache: SourceCache;
  readonly learner?: LayoutLearner;
  readonly history: PurgeHistory;
}

/** Removes sources' variants from every tier of every node. Work in progress on them is answered, but not stored. */
export class Purger {
  stream?: PurgeStream;

  constructor(private readonly parts: Parts) {}

  /** Follows the other nodes' purges, if there is a Redis to carry them. Its client is loaded only then. */
  async joinCluster(settings: Settings, log: Log): Promise<void> {
    const { redis: url } = settings.cluster;
    if (url === undefined) return;
    const { tiers, sourceCache, history } = this.parts;
    const { PurgeStream } = await import('../../cache/purges/stream.js');
    this.stream = await PurgeStream.open({
      url,
      folder: tiers.disk && cacheFolder(settings),
      history,
      log,
      follower: {
        apply: (purge) => this.applyFromAnother(purge),
        doubtAll: () => {
          sourceCache.invalidate({ prefix: '' });
          void tiers.shared?.withdraw({ prefix: '' });
        },
      },
    });
  }

  /** Does all that can be done, and then throws a Problem that names whatever could not. */
  async purge(purge: Purge): Promise<void> {
    const { tiers, sourceCache } = this.parts;
    const selection = this.select(purge);
    sourceCache.invalidate(selection);
    const faults: { detail: string; cause: unknown }[] = [];
    const attempt = (step: Promise<void> | undefined, detail: string): Promise<unknown> =>
      Promise.resolve(step).catch((cause: unknown) => faults.push({ detail, cause }));
    const removal = attempt(this.removeLocal(selection), 'The disk cache could not be purged.');
    await Promise.all([
      removal,
      // An earlier release kept each query's finals under a name of its own.
      ...this.withQueries(selection).map((one) =>
        attempt(tiers.shared?.remove(one), 'The shared store could not be purged.'),
      ),
      attempt(this.stream?.publish(purge, removal), 'The purge could not be passed on to the other nodes.'),
    ]);
    if (faults.length === 0) return;
    const detail = [...new Set(faults.map((fault) => fault.detail))].join(' ');
    throw new Problem('purge_incomplete', `${detail} Send it again.`, { cause: faults[0]?.cause });
  }

  private select(purge: Purge): Selection {
    const { sources } = this.parts;
    const named = 'path' in purge ? purge.path : purge.prefix;
    if (named.includes('?') && sources.groupsQueries(named))
      return { owner: sources.locate(splitTarget(named)[0]) };
    return 'path' in purge ? { owner: sources.locate(purge.path) } : purge;
  }

  private withQueries(selection: Selection): Selection[] {
    const hasQueries = 'owner' in selection && this.parts.sources.groupsQueries(selection.owner.path);
    return hasQueries ? [selection, { prefix: `${selection.owner.path}?` }] : [selection];
  }

  private async applyFromAnother(purge: Purge): Promise<void> {
    const { tiers, sourceCache } = this.parts;
    let selection;
    try {
      selection = this.select(purge);
    } catch {
      // This node has no source for that path.
      return;
    }
    sourceCache.invalidate(selection);
    void tiers.shared?.followPurge(selection);
    await this.removeLocal(selection);
  }

  private async removeLocal(selection: Selection): Promise<void> {
    const { tiers, learner } = this.parts;
    await Promise.all([
      tiers.removeLocal(selection),
      ...this.withQueries(selection).map(async (one) => learner?.forget('owner' in one ? one.owner : one)),
    ]);
  }
}
