import type { Settings } from '../../config/schema.js';
import { digestOf } from '../../digest.js';
import type { CachedSource } from '../../source-cache/cached-source.js';
import type { Location } from '../../sources/source-router.js';
import type { Fields } from '../fields.js';
import { directivesOf, lifetimeOf } from './cache-policy.js';

/** The answer that a request with no credentials got. */
export interface PublicAnswer {
  readonly source: CachedSource;
  readonly headers: Fields;
  /** As `variedBy` gives it. Absent in what version 0.1 stored, which has no headers either. */
  readonly variedBy?: string;
  /** When the origin last gave or confirmed it to such a request, and the time that was last stored. */
  confirmedAt: number;
  savedAt: number;
}

/** What the origin has said of one URL on one host. */
export interface KnownImage {
  /** The source's path, with its query. */
  readonly path: string;
  readonly host: string;
  readonly location: Location;
  answer?: PublicAnswer;
  /** Whether anything of it is on disk. */
  isSaved: boolean;
  /** The visitors' requests for it since this process started. */
  requests: number;
  /** The digest of the last body, and how many bodies in a row have been new. */
  lastRevision?: string;
  newInARow: number;
  /** Its 304s do not repeat the ETag, so adding one would only cost a second request. */
  hasVague304s: boolean;
  /** Someone has been refused it, so it is for some addresses or pages only. */
  wasRefused: boolean;
}

/** The first body is new, and a second may be an edit. After that it is taken to be a snapshot. */
const MAX_NEW_IN_A_ROW = 2;

/** Whether its bodies keep coming with bytes that were never seen before. */
export function isChanging({ newInARow }: KnownImage): boolean {
  return newInARow > MAX_NEW_IN_A_ROW;
}

/** `Origin` always counts, since servers often leave it out of `Vary`, and CORS headers out of a 304. */
export function variedBy(answered: Fields, asked: Fields): string {
  const names = answered.words('vary').filter((name) => name !== 'accept-encoding');
  const values = ['origin', ...names].map((name) => asked.get(name) ?? '').join('\n');
  return values === '' ? '' : digestOf(values);
}

export function suits(answer: PublicAnswer, asked: Fields): boolean {
  return answer.variedBy === undefined || answer.variedBy === variedBy(answer.headers, asked);
}

/** Whether the origin need not be asked. That takes the operator's `cache.revalidateAfter`, and RFC 9111's leave. */
export function isFresh(
  { answer, wasRefused }: KnownImage,
  asked: Fields,
  { cache }: Settings,
  now: number,
): boolean {
  if (cache.revalidateAfter === undefined || answer?.variedBy === undefined || wasRefused) return false;
  const wishes = directivesOf(asked);
  if (asked.has('authorization') || wishes.has('no-cache') || wishes.get('max-age') === '0') return false;
  const stated = cache.ignoreCacheControl ? undefined : lifetimeOf(answer.headers, 'shared', now);
  const left = stated === undefined ? Infinity : stated - (Number(answer.headers.get('age')) || 0);
  return now >= answer.confirmedAt && now < answer.confirmedAt + 1000 * Math.min(cache.revalidateAfter, left);
}

/** Whether the stored answer may stand for an origin that has failed. */
export function mayServeStale({ answer, wasRefused }: KnownImage, { cache }: Settings, now: number): boolean {
  if (!answer || wasRefused) return false;
  if (!cache.ignoreCacheControl && directivesOf(answer.headers).get('no-cache') === '') return false;
  return now < answer.confirmedAt + 1000 * ((cache.revalidateAfter ?? 0) + cache.staleIfError);
}
