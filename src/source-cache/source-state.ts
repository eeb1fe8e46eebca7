// The rules of the source cache, as pure functions of a source's state, an event and the time.
import { isWithin } from '../clock.js';
import type { Settings } from '../config/schema.js';
import type { Problem } from '../errors.js';

/** How one kind of source is cached. All are milliseconds. */
export interface Policy {
  /** How long a source is fresh once it has been confirmed. */
  readonly fresh: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
}

/** `unreachable` is an outage. `refused` is a denial, or an answer that is not a usable image. `gone` is a 404. */
export type Fault = 'unreachable' | 'refused' | 'gone';

interface Known {
  /** When the source last confirmed the cached revision. It is `NEVER` once the source has said otherwise. */
  readonly confirmedAt: number;
  /** The `v` values for which the source has been revalidated, the latest first. */
  readonly versions: readonly string[];
  /** When a new `v` last started a revalidation. */
  readonly versionTriedAt: number;
}

export type SourceState = Known &
  (
    | { readonly name: 'fresh' | 'stale' }
    | {
        readonly name: 'revalidating';
        readonly since: number;
        readonly version?: string;
        readonly isRetry: boolean;
      }
    | { readonly name: Fault; readonly since: number; readonly problem: Problem }
  );

export type SourceEvent =
  /** Only time has passed. */
  | { readonly type: 'tick' }
  | { readonly type: 'revalidate'; readonly version?: string }
  /** The source turned out not to hold the cached revision. What it holds instead is not yet known. */
  | { readonly type: 'outdated' }
  /** A quick check, with no revalidation, found the file as it was. */
  | { readonly type: 'unchanged' }
  /** A revalidation ended with an image, the same or a new one. */
  | { readonly type: 'confirmed' }
  | { readonly type: 'failed'; readonly fault: Fault; readonly problem: Problem };

/** `refresh` serves, and revalidates in the background. `revalidate` starts one and waits, and `wait` joins one. */
export type Action = 'serve' | 'refresh' | 'revalidate' | 'wait' | 'fail';

export const NEVER = -Infinity;

/** How long a request waits for a revalidation before it is served stale. */
const WAIT_MS = 500;
/** A new `v` says that the source has changed, which is worth a longer wait. */
const VERSION_WAIT_MS = 5000;
/** Visitors can invent versions, so those revalidate only this often. */
const VERSION_INTERVAL_MS = 1000;
const MAX_VERSIONS = 16;

/** A withdrawn image is asked for again sooner than a failing origin, so that it is back as soon as a deploy ends. */
const RETRY_MS: Readonly<Record<Fault, number>> = { unreachable: 5000, refused: 1000, gone: 1000 };

export function policyFor({ cache }: Settings, isLocal: boolean): Policy {
  const fresh = (cache.revalidateAfter ?? (isLocal ? 1 : 60)) * 1000;
  return {
    fresh,
    staleWhileRevalidate: cache.staleWhileRevalidate * 1000,
    staleIfError: cache.staleIfError * 1000,
  };
}

/** How long a fault stands before the source is asked again. */
export function retryMs(fault: Fault, policy: Policy): number {
  return Math.min(RETRY_MS[fault], policy.fresh);
}

export function fetchedState(version: string | undefined, now: number): SourceState {
  return {
    name: 'fresh',
    confirmedAt: now,
    versions: version === undefined ? [] : [version],
    versionTriedAt: NEVER,
  };
}

/** What was stored may have changed while nobody watched, so it starts stale however recently it was confirmed. */
export function storedState(confirmedAt: number, now: number, policy: Policy): SourceState {
  return {
    name: 'stale',
    confirmedAt: Math.min(confirmedAt, now - policy.fresh),
    versions: [],
    versionTriedAt: NEVER,
  };
}

export function hasConfirmed({ versions }: SourceState, version: string | undefined): boolean {
  return version === undefined || versions.includes(version);
}

/** Whether the last word from the source was the cached revision, and no other is awaited. */
export function isSettled({ name, confirmedAt }: SourceState): boolean {
  return (name === 'fresh' || name === 'stale') && confirmedAt !== NEVER;
}

export function mayServeStale({ confirmedAt }: SourceState, now: number, policy: Policy): boolean {
  return now < confirmedAt + policy.fresh + policy.staleIfError;
}

export function transition(state: SourceState, event: SourceEvent, now: number, policy: Policy): SourceState {
  const { confirmedAt, versions, versionTriedAt } = state;
  const known = { confirmedAt, versions, versionTriedAt };
  const outdated = { confirmedAt: NEVER, versions: [], versionTriedAt: NEVER };
  switch (event.type) {
    case 'tick':
      return state.name === 'fresh' && !isWithin(policy.fresh, confirmedAt, now)
        ? { ...known, name: 'stale' }
        : state;
    case 'revalidate': {
      if (state.name === 'revalidating') return state;
      const version = hasConfirmed(state, event.version) ? undefined : event.version;
      return {
        ...known,
        name: 'revalidating',
        since: now,
        version,
        versionTriedAt: version === undefined ? versionTriedAt : now,
        isRetry: state.name === 'unreachable',
      };
    }
    case 'outdated':
      return state.name === 'fresh' ? { ...outdated, name: 'stale' } : { ...state, ...outdated };
    case 'unchanged':
      return isSettled(state) ? { confirmedAt: now, versions, versionTriedAt, name: 'fresh' } : state;
    case 'confirmed': {
      if (state.name !== 'revalidating') return state;
      const added =
        state.version === undefined ? versions : [state.version, ...versions].slice(0, MAX_VERSIONS);
      return { ...known, name: 'fresh', confirmedAt: now, versions: added };
    }
    case 'failed': {
      if (state.name !== 'revalidating') return state;
      const { fault: name, problem } = event;
      // Once the source has withdrawn an image, no later outage brings it back.
      return {
        ...known,
        ...(name !== 'unreachable' && { confirmedAt: NEVER, versions: [] }),
        name,
        since: now,
        problem,
      };
    }
  }
}

/** How much longer a request waits for the revalidation in progress. Infinity when stale may not be served. */
export function waitMs(state: SourceState, version: string | undefined, now: number, policy: Policy): number {
  if (state.name !== 'revalidating') return 0;
  if (!mayServeStale(state, now, policy)) return Infinity;
  const most = hasConfirmed(state, version) || state.isRetry ? WAIT_MS : VERSION_WAIT_MS;
  return isWithin(most, state.since, now) ? state.since + most - now : 0;
}

/** What a request does now. It runs on every hit, so it allocates nothing. */
export function decide(state: SourceState, version: string | undefined, now: number, policy: Policy): Action {
  const { confirmedAt } = state;
  const isConfirmed = hasConfirmed(state, version);
  const needsNoWait = isWithin(policy.fresh + policy.staleWhileRevalidate, confirmedAt, now);
  if (state.name === 'revalidating')
    return (isConfirmed && needsNoWait) || waitMs(state, version, now, policy) === 0 ? 'serve' : 'wait';
  if (!isConfirmed && !isWithin(VERSION_INTERVAL_MS, state.versionTriedAt, now)) return 'revalidate';
  if (state.name === 'fresh' && isWithin(policy.fresh, confirmedAt, now)) return 'serve';
  if ('problem' in state && isWithin(retryMs(state.name, policy), state.since, now))
    return needsNoWait || mayServeStale(state, now, policy) ? 'serve' : 'fail';
  return needsNoWait ? 'refresh' : 'revalidate';
}
