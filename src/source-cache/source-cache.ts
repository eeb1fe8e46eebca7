import { trackedCount } from '../cache/capacity.js';
import { NegativeCache } from '../cache/negative-cache.js';
import type { Selection } from '../cache/store.js';
import { type Clock, isWithin } from '../clock.js';
import type { Settings } from '../config/schema.js';
import { Problem } from '../errors.js';
import type { Log } from '../log.js';
import { isSameSize } from '../plan/geometry.js';
import type { SourceInfo } from '../plan/source-info.js';
import { Abandoned, type Client, type SingleFlight } from '../queues/single-flight.js';
import type { Location, SourceRouter } from '../sources/source-router.js';
import type { CachedSource } from './cached-source.js';
import { EntryTable, type SourceEntry } from './entry-table.js';
import type { FactsStore, SourceFacts } from './facts-store.js';
import { FaultLog, faultOf } from './fault-log.js';
import { PurgeLog } from './purge-log.js';
import { RevalidationWaiter } from './revalidation-waiter.js';
import type { Found, SourceFetcher } from './source-fetcher.js';
import type { SourceFiles } from './source-files.js';
import type { SourceHealth } from './source-health.js';
import { SourceReader } from './source-reader.js';
import {
  decide,
  fetchedState,
  hasConfirmed,
  isSettled,
  mayServeStale,
  NEVER,
  type Policy,
  policyFor,
  retryMs,
  type SourceEvent,
  type SourceState,
  storedState,
  transition,
} from './source-state.js';

interface Parts {
  readonly settings: Settings;
  readonly sources: Pick<SourceRouter, 'locate'>;
  readonly fetcher: SourceFetcher;
  readonly store: FactsStore;
  readonly files: SourceFiles;
  readonly flights: SingleFlight;
  readonly clock: Clock;
  readonly log: Log;
}

/** Facts are sent again with later finals, so that they do not expire from the shared store before those. */
const RESEND_FACTS_MS = 60_000;

/** A quick check blocks, so it is only for a file that was looked at this recently, which the kernel still has in memory. */
const QUICK_CHECK_MS = 120_000;

/** Quick checks come every second, and the stored facts follow them only this often. */
const STORE_CHECKS_MS = 60_000;

/**
 * Knows what each source holds, and whether that may be served: source-state.ts has the rules. It never deletes a
 * variant. Those are keyed by the source's bytes, so they are there again when the source is.
 */
export class SourceCache {
  private readonly entries: EntryTable;
  private readonly purges = new PurgeLog();
  /** For sources that have never been fetched, and so have no entry. */
  private readonly failures: NegativeCache;
  private readonly faults: FaultLog;
  private readonly reader: SourceReader;
  private readonly waiter: RevalidationWaiter;
  private readonly policies: Readonly<Record<'local' | 'distant', Policy>>;
  /** How many revisions have become known, and how many of those have taken the place of one of another size. */
  revisionCount = 0;
  resizeCount = 0;

  constructor(
    private readonly parts: Parts,
    capacity = trackedCount(parts.settings),
  ) {
    this.entries = new EntryTable(capacity);
    this.failures = new NegativeCache(parts.clock);
    this.faults = new FaultLog(parts.clock);
    this.waiter = new RevalidationWaiter(
      parts.clock,
      parts.settings.limits.fetchTime,
      parts.fetcher.revalidationSlots,
    );
    this.reader = new SourceReader(parts.files, parts.fetcher, {
      validatorsOf: (source) => this.entryOf(source)?.facts.validators,
      wasPurged: this.wasPurged.bind(this),
      onUnreachable: ({ location }, problem) => {
        this.faults.fetchFailed(location, problem, parts.log);
      },
      onOutdated: this.markOutdated.bind(this),
    });
    this.policies = { local: policyFor(parts.settings, true), distant: policyFor(parts.settings, false) };
  }

  get health(): SourceHealth {
    return this.faults.health;
  }

  /** Whether this revision may be served for this `v` with no wait. */
  isServable(source: CachedSource, version: string | undefined): boolean {
    const entry = this.entries.get(source.location.path);
    if (entry?.source !== source || !hasConfirmed(entry.state, version)) return false;
    const now = this.parts.clock.now();
    const action = decide(entry.state, version, now, entry.policy);
    if (action === 'serve' || this.checkQuickly(entry, now)) return true;
    if (action === 'refresh') this.revalidate(entry, undefined, this.parts.log);
    return action === 'refresh';
  }

  /** The revision to serve. It is fetched or revalidated first if that is due. */
  async get(asked: string, version: string | undefined, client: Client): Promise<CachedSource> {
    const location = this.entries.peek(asked)?.source.location ?? this.parts.sources.locate(asked);
    let mayWaitForOthers = true;
    for (;;) {
      const entry = this.entries.get(location.path);
      if (!entry) {
        this.failures.throwIfCached(location.path);
        if (!(await this.load(location))) return this.fetch(location, version, client);
      } else if (mayWaitForOthers && isRevalidatingForOthers(entry.state, version)) {
        mayWaitForOthers = false;
        await this.waiter.wait(entry, version);
      } else return this.serve(entry, version, client.log);
    }
  }

  /** A revision that has no entry here, since its bytes came by another way. Purges reach it all the same. */
  adopt(location: Location, facts: SourceFacts): CachedSource {
    const source = this.sourceOf(
      location,
      { ...facts, restriction: undefined },
      this.purges.purgeCount,
      this.parts.log,
    );
    return { ...source, isAdopted: true };
  }

  /** The image that is known to be at this path. It asks nobody. */
  peek(path: string): CachedSource | undefined {
    return this.entries.peek(path)?.source;
  }

  /** A revision's info, with whatever has been found out since it was probed. */
  infoOf(source: CachedSource): SourceInfo {
    return this.entryOf(source)?.facts.info ?? source.info;
  }

  setInfo(source: CachedSource, info: SourceInfo): void {
    const entry = this.entryOf(source);
    if (!entry) return;
    entry.facts = { ...entry.facts, info };
    entry.sharedAt = NEVER;
    this.parts.store.save(source.location, entry.facts);
  }

  /** Whether the source has been revalidated since this `v` was first seen. */
  hasConfirmed(source: CachedSource, version: string | undefined): boolean {
    if (version === undefined || source.isAdopted) return true;
    const entry = this.entries.peek(source.location.path);
    return entry?.source === source && hasConfirmed(entry.state, version);
  }

  /** The file of a revision. It throws SourceChanged if that can no longer be had. */
  read(source: CachedSource): Promise<Buffer> {
    return this.reader.read(source);
  }

  /** Nothing that was made from a revision is stored, or looked for, once that has been purged. */
  wasPurged(source: CachedSource): boolean {
    const { purgeCount, location } = source;
    return (
      this.entries.peek(location.path)?.source !== source && this.purges.hasPurgedSince(purgeCount, location)
    );
  }

  /** Since this process began. */
  wasEverPurged(location: Location): boolean {
    return this.purges.hasPurgedSince(0, location);
  }

  /** Whether further work on a revision may still be of use: the source has not been purged, changed or withdrawn. */
  isWanted(source: CachedSource): boolean {
    const entry = this.entries.peek(source.location.path);
    const isCurrent =
      !entry || (entry.source.revision === source.revision && entry.state.confirmedAt !== NEVER);
    return isCurrent && !this.wasPurged(source);
  }

  /** Says whether finals of this revision may go to the shared store, and if so sends its facts there. */
  share(source: CachedSource): boolean {
    if (source.isAdopted) return !this.wasPurged(source);
    const { clock, store } = this.parts;
    const entry = this.entries.peek(source.location.path);
    if (!entry || !this.isWanted(source) || !store.mayShare(entry.facts)) return false;
    if (!isWithin(RESEND_FACTS_MS, entry.sharedAt, clock.now())) {
      entry.sharedAt = clock.now();
      store.share(source.location, { ...entry.facts, confirmedAt: entry.state.confirmedAt });
    }
    return true;
  }

  /** Forgets all that is in memory about these sources. Fetches in progress are answered, but not kept. */
  invalidate(selection: Selection): void {
    this.purges.add(selection);
    for (const { source } of this.entries.remove(selection)) this.parts.files.release(source);
    if ('owner' in selection) this.failures.delete(selection.owner.path);
    else this.failures.deleteStartingWith(selection.prefix);
  }

  /** The entry that holds this revision's bytes, if any does. */
  private entryOf({ location, revision }: CachedSource): SourceEntry | undefined {
    const entry = this.entries.peek(location.path);
    return entry?.source.revision === revision ? entry : undefined;
  }

  private policyOf({ source }: Location): Policy {
    return source.isLocal ? this.policies.local : this.policies.distant;
  }

  private apply(entry: SourceEntry, event: SourceEvent): SourceState {
    entry.state = transition(entry.state, event, this.parts.clock.now(), entry.policy);
    entry.source.isStale = entry.state.name !== 'fresh';
    return entry.state;
  }

  private sourceOf(location: Location, facts: SourceFacts, purgeCount: number, log: Log): CachedSource {
    const restriction = this.parts.settings.cache.ignoreCacheControl ? undefined : facts.restriction;
    if (restriction) this.faults.restricted(location, restriction, log);
    return {
      location,
      revision: facts.revision,
      info: facts.info,
      restriction,
      changedAt: facts.changedAt,
      isStale: false,
      serial: ++this.revisionCount,
      purgeCount,
    };
  }

  private async serve(entry: SourceEntry, version: string | undefined, log: Log): Promise<CachedSource> {
    const { clock } = this.parts;
    const { policy } = entry;
    let state = this.apply(entry, { type: 'tick' });
    const action = decide(state, version, clock.now(), policy);
    if (action === 'refresh') this.revalidate(entry, version, log);
    if (action === 'serve' || action === 'refresh') return entry.source;

    if (action === 'revalidate' && !this.revalidate(entry, version, log)) {
      this.faults.backlogged(entry.source.location, log);
      if (!mayServeStale(state, clock.now(), policy) && !('problem' in state))
        throw new Problem('overloaded');
    } else if (action !== 'fail') state = await this.waiter.wait(entry, version);
    if ('problem' in state && !mayServeStale(state, clock.now(), policy)) throw state.problem;
    return entry.source;
  }

  /** Brings stored facts into memory, and says whether there is then an entry. */
  private async load(location: Location): Promise<boolean> {
    const { store, flights, clock, log } = this.parts;
    const { purgeCount } = this.purges;
    // Joining a download is quicker than asking the shared store.
    const facts = await store.load(location, () => !flights.has(this.flightKey(location)));
    if (this.entries.peek(location.path)) return true;
    if (!facts || this.purges.hasPurgedSince(purgeCount, location)) return false;
    const policy = this.policyOf(location);
    // Facts from a release that stored no time count from now.
    const { confirmedAt = clock.now() } = facts;
    const state = storedState(confirmedAt ?? NEVER, clock.now(), policy);
    this.entries.add({
      policy,
      facts,
      state,
      source: this.sourceOf(location, facts, purgeCount, log),
    });
    return true;
  }

  /** A request that comes after a purge must not join a fetch from before it. */
  private flightKey(location: Location): string {
    return `${location.id} ${this.purges.lastPurgeOf(location)}`;
  }

  /** The first fetch of a source, which counts as a miss. */
  private fetch(location: Location, version: string | undefined, client: Client): Promise<CachedSource> {
    const { flights, fetcher, store, files, clock } = this.parts;
    const { log } = client;
    const policy = this.policyOf(location);
    this.failures.throwIfCached(location.path);
    return flights.join(this.flightKey(location), location, client, async (ticket) => {
      const { purgeCount } = this.purges;
      const wasPurged = (): boolean => this.purges.hasPurgedSince(purgeCount, location);
      const found = await fetcher.fetch(location, ticket).catch((error: unknown) => {
        if (error instanceof Abandoned) throw error;
        const problem = Problem.from(error, 'internal');
        this.faults.fetchFailed(location, problem, log);
        if (!wasPurged()) this.failures.set(location.path, problem, retryMs('unreachable', policy));
        throw problem;
      });
      this.faults.answered(location, log);
      this.waiter.noteAnswer(location);
      const facts = { ...found.facts, confirmedAt: clock.now() };
      const source = this.sourceOf(location, facts, purgeCount, log);
      if (found.bytes) files.holdForRender(source, found.bytes);
      // An entry that was loaded meanwhile has asked the source itself, and later than this.
      if (wasPurged() || this.entries.peek(location.path)) return source;
      this.entries.add({ policy, facts, source, state: fetchedState(version, clock.now()) });
      store.save(location, facts);
      if (found.bytes) files.set(source, found.bytes);
      return source;
    });
  }

  /** Confirms a revision at once, if its source can. Anything but "unchanged" is left to a revalidation. */
  private checkQuickly(entry: SourceEntry, now: number): boolean {
    const { store } = this.parts;
    const { source, facts, state } = entry;
    const { location } = source;
    const mayBeQuick =
      isSettled(state) && isWithin(QUICK_CHECK_MS, state.confirmedAt, now) && !store.isDoubted(facts);
    if (!mayBeQuick || !location.source.isUnchanged?.(location.inner, facts.validators)) return false;
    this.apply(entry, { type: 'unchanged' });
    if (!isWithin(STORE_CHECKS_MS, entry.storedAt, now)) {
      entry.storedAt = now;
      entry.facts = store.update(location, facts, { ...facts, confirmedAt: now });
    }
    return true;
  }

  /** Starts a revalidation, unless too many are waiting already. */
  private revalidate(entry: SourceEntry, version: string | undefined, log: Log): boolean {
    const { fetcher } = this.parts;
    const { location } = entry.source;
    if (!fetcher.revalidationSlots.hasRoom(location)) return false;
    const { purgeCount } = this.purges;
    this.apply(entry, { type: 'revalidate', version });
    this.entries.pin(entry);
    entry.revalidation = fetcher
      .revalidate(location, entry.facts, () => this.apply(entry, { type: 'outdated' }))
      .catch((error: unknown) => Problem.from(error, 'internal'))
      .then((result) => this.settle(entry, result, purgeCount, log));
    return true;
  }

  private settle(entry: SourceEntry, result: Found | Problem, purgeCount: number, log: Log): SourceState {
    const { files, store } = this.parts;
    const { source: before, facts: stored } = entry;
    const { location } = before;
    const isKept = this.entries.unpin(entry);
    entry.revalidation = undefined;
    if (result instanceof Problem) {
      this.apply(entry, { type: 'failed', fault: faultOf(result), problem: result });
      this.faults.revalidationFailed(location, result, stored.confirmedAt !== null, log);
      this.waiter.noteFailure(location);
    } else {
      const { facts, bytes } = result;
      const isNew = facts.revision !== stored.revision;
      this.apply(entry, { type: 'confirmed' });
      this.faults.answered(location, log);
      this.waiter.noteAnswer(location);
      if (!isSameSize(facts.info, stored.info)) this.resizeCount++;
      entry.facts = isNew ? facts : { ...facts, info: stored.info };
      if (isNew || facts.restriction !== stored.restriction) {
        entry.source = this.sourceOf(location, facts, purgeCount, log);
        entry.sharedAt = NEVER;
        files.release(before);
      }
      if (isNew && bytes) files.holdForRender(entry.source, bytes);
      if (isNew && bytes && isKept) files.set(entry.source, bytes);
    }
    if (isKept) {
      const confirmedAt = entry.state.confirmedAt === NEVER ? null : entry.state.confirmedAt;
      entry.facts = store.update(location, stored, { ...entry.facts, confirmedAt });
    }
    return entry.state;
  }

  private markOutdated(source: CachedSource): void {
    const entry = this.entryOf(source);
    if (!entry) return;
    this.apply(entry, { type: 'outdated' });
    // The origin may give the new bytes the same validators, and a 304 would then confirm the old ones.
    entry.facts = { ...entry.facts, validators: {} };
  }
}

/** A revalidation that began before a `v` was seen may have read an older file, and so cannot confirm it. */
function isRevalidatingForOthers(state: SourceState, version: string | undefined): boolean {
  return state.name === 'revalidating' && !hasConfirmed(state, version) && state.version !== version;
}
