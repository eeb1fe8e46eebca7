import type { PurgeHistory } from '../cache/purges/history.js';
import type { Tier, Tiers } from '../cache/tiers.js';
import { factsEntry, factsKey } from './source-record.js';
import { isCurrent, type Order, type Variant } from './variant.js';

const RESEND_FACTS_MS = 60_000;

/** A file that is sent as it is costs no encoding, so the shared store would only be a second copy of the source. */
function isWorthSharing({ plan }: Order): boolean {
  return plan.kind !== 'original';
}

/** Finds and keeps the variants of orders, and decides which of them the other nodes get. */
export class Shelf {
  constructor(
    private readonly tiers: Tiers,
    private readonly history: PurgeHistory,
  ) {}

  inMemory({ key }: Order): Variant | undefined {
    return this.tiers.inMemory(key) as Variant | undefined;
  }

  async find(order: Order): Promise<{ variant: Variant; via: Tier } | undefined> {
    const { key } = order;
    const isWanted = (): boolean => isCurrent(order);
    if (!isWanted()) return undefined;
    const found = await (isWorthSharing(order)
      ? this.tiers.get(key, isWanted)
      : this.tiers.getLocal(key, isWanted));
    return found && { variant: found.entry as Variant, via: found.tier };
  }

  /** What this node holds, without copying it from disk into memory. */
  async local({ key }: Order): Promise<Variant | undefined> {
    return (await this.tiers.getLocal(key, () => false))?.entry as Variant | undefined;
  }

  async sharedFinal({ key }: Order): Promise<Variant | undefined> {
    return (await this.tiers.shared?.get(key)) as Variant | undefined;
  }

  keep(order: Order, variant: Variant): void {
    if (isCurrent(order)) this.tiers.setLocal(order.key, variant);
  }

  /** Keeps what this node has made, and passes it on if it is a final. */
  publish(order: Order, variant: Variant): void {
    const { record } = order;
    const { location, facts } = record;
    const { shared } = this.tiers;
    this.keep(order, variant);
    const isSound = isCurrent(order) && !this.history.doubts(facts);
    if (!shared || !isSound || variant.meta.stage !== 'final' || !isWorthSharing(order)) return;
    // The facts spare a new node the download. Sent again with later finals, they do not expire before those.
    if (!location.source.isLocal && performance.now() > record.sharedAt + RESEND_FACTS_MS) {
      record.sharedAt = performance.now();
      shared.set(factsKey(location), factsEntry({ ...facts, era: undefined }));
    }
    shared.set(order.key, variant);
  }
}
