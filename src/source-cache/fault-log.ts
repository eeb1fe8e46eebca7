import { LRUCache } from 'lru-cache';

import { type Clock, isWithin } from '../clock.js';
import { redactSource } from '../config/secrets.js';
import type { Problem } from '../errors.js';
import { isNamedLikeImage } from '../formats.js';
import type { Log } from '../log.js';
import { Refusal } from '../sources/source.js';
import type { Location } from '../sources/source-router.js';
import type { Restriction } from './cached-source.js';
import { SourceHealth } from './source-health.js';
import type { Fault } from './source-state.js';

type Topic = 'unreachable' | 'refused' | 'withdrawn' | 'restricted' | 'backlog';

interface Warning {
  readonly at: number;
  readonly path: string;
  isOver: boolean;
}

const MAX_HOMES = 1000;

/** A fault that lasts is warned of again after an hour, and one that comes and goes after a minute. */
const REPEAT_MS = { lasting: 3_600_000, returning: 60_000 };

export function faultOf(problem: Problem): Fault {
  if (problem.status >= 500) return 'unreachable';
  return problem.code === 'not_found' && !(problem instanceof Refusal) ? 'gone' : 'refused';
}

function reasonOf(problem: Problem): string {
  return problem instanceof Refusal ? problem.advice : problem.message.replace(/\.?$/, '.');
}

/** Tells the operator of a source's faults: once for each mount or remote host, and not once for each request. */
export class FaultLog {
  readonly health = new SourceHealth();
  private readonly homes = new LRUCache<string, Map<Topic, Warning>>({ max: MAX_HOMES });

  constructor(private readonly clock: Clock) {}

  fetchFailed(location: Location, problem: Problem, log: Log): void {
    const { code } = problem;
    const { path, source } = location;
    // The request that these belong to reports them.
    if (code === 'internal' || code === 'overloaded') return;
    // Anyone can ask for a file that does not exist, or for a page, and that is no fault of the source.
    const isRefusal =
      problem instanceof Refusal || (code === 'not_an_image' && isNamedLikeImage(path) && !source.isLocal);
    const outcome = faultOf(problem) === 'unreachable' ? 'failed' : isRefusal ? 'refused' : 'answered';
    this.health.record(location, outcome, this.clock.now(), problem);
    if (outcome === 'failed')
      this.warn(
        location,
        'unreachable',
        log,
        `${reasonOf(problem)} What is cached is served for up to cache.staleIfError.`,
        problem,
      );
    else if (isRefusal)
      this.warn(location, 'refused', log, `The source did not give an image. ${reasonOf(problem)}`, problem);
  }

  revalidationFailed(location: Location, problem: Problem, wasServed: boolean, log: Log): void {
    const { code, cause, message } = problem;
    if (code === 'internal') log.error({ code, path: redactSource(location.path), err: cause }, message);
    else if (faultOf(problem) === 'unreachable' || !wasServed) this.fetchFailed(location, problem, log);
    else {
      const outcome = faultOf(problem) === 'gone' ? 'answered' : 'refused';
      this.health.record(location, outcome, this.clock.now(), problem);
      const lead = 'A cached image is not served until its source gives it again. Its variants are kept.';
      this.warn(location, 'withdrawn', log, `${lead} ${reasonOf(problem)}`, problem);
    }
  }

  /** Any answer ends an outage. A refusal ends only when the image that it was first seen on is back. */
  answered(location: Location, log: Log): void {
    const { home, path } = location;
    this.health.record(location, 'answered', this.clock.now());
    for (const [topic, warning] of this.homes.peek(home) ?? []) {
      const isEnded =
        topic === 'unreachable' || (topic !== 'restricted' && topic !== 'backlog' && warning.path === path);
      if (warning.isOver || !isEnded) continue;
      warning.isOver = true;
      log.info({ source: home }, 'The source answers again');
    }
  }

  restricted(location: Location, restriction: Restriction, log: Log): void {
    const message = `The origin sends Cache-Control: ${restriction}, so no CDN or shared store will keep the image. If it is public, set cache.ignoreCacheControl.`;
    this.warn(location, 'restricted', log, message);
  }

  backlogged(location: Location, log: Log): void {
    const message =
      'More revalidations wait for the source than limits.queue allows, so images are served stale.';
    this.warn(location, 'backlog', log, message);
  }

  private warn({ home, path }: Location, topic: Topic, log: Log, message: string, problem?: Problem): void {
    const warnings = this.homes.get(home) ?? new Map<Topic, Warning>();
    const now = this.clock.now();
    const isRecent = (last: Warning | undefined): boolean =>
      last !== undefined && isWithin(last.isOver ? REPEAT_MS.returning : REPEAT_MS.lasting, last.at, now);
    // The warning about a withdrawn image already names the cause of a refusal.
    if (isRecent(warnings.get(topic)) || (topic === 'refused' && isRecent(warnings.get('withdrawn')))) return;
    this.homes.set(home, warnings.set(topic, { at: now, path, isOver: false }));
    log.warn({ source: home, path: redactSource(path), code: problem?.code, err: problem?.cause }, message);
  }
}
