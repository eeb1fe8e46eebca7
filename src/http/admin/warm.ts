import { setTimeout as delay } from 'node:timers/promises';

import picomatch from 'picomatch';

import { splitTarget } from '../../dialects/source-path.js';
import { messageOf, Problem } from '../../errors.js';
import type { NegotiatedFormat } from '../../formats.js';
import type { LayoutLearner } from '../../learning/layout-learner.js';
import { splitSite } from '../../plan/hosts.js';
import { outputSize } from '../../plan/geometry.js';
import type { Negotiation } from '../../plan/negotiation.js';
import type { ImageRequest, Options } from '../../plan/request.js';
import { type ResolvedRequest, resolveRequest } from '../../plan/resolved-request.js';
import type { Rules } from '../../plan/rules.js';
import { canonicalSource, isRemote } from '../../plan/source-paths.js';
import { Abandoned, type Client } from '../../queues/single-flight.js';
import type { SourceRouter } from '../../sources/source-router.js';
import type { Answer, VariantService } from '../../variants/variant-service.js';

export interface Warming {
  /** Unset, they are the learned ones, or else the ladder's. */
  readonly widths?: readonly number[];
  readonly options: Options;
  readonly formats: readonly NegotiatedFormat[];
  /** Waits for each draft's final. */
  readonly wait: boolean;
}

interface WarmedVariant {
  readonly width: number;
  readonly isFullSize: boolean;
  readonly type: string;
  readonly stage: string;
  readonly bytes: number;
}

export type Warmed =
  | { readonly path: string; readonly sourceBytes: number; readonly variants: readonly WarmedVariant[] }
  | { readonly path: string; readonly code: string; readonly error: string };

type Image = Pick<ImageRequest, 'source' | 'site'>;

const POLL_MS = 100;

/** Only the operator warms, so the cause that visitors are not told is said too. */
function explained(error: unknown): string {
  const [cause] = (
    error instanceof AggregateError ? error.errors : [error instanceof Error ? error.cause : undefined]
  ) as unknown[];
  const parts = [messageOf(error).replace(/\.$/, ''), cause === undefined ? '' : explained(cause)];
  return parts.filter(Boolean).join(': ');
}

/** A name may hold a glob's signs by chance, so only a star makes one. */
export async function expandGlobs(
  paths: readonly string[],
  sites: readonly (string | undefined)[],
  sources: SourceRouter,
  { settings }: Rules,
  learner?: LayoutLearner,
): Promise<Image[]> {
  const expanded = new Map<string, Image>();
  for (const path of paths) {
    const isGlob = path.includes('*') && !isRemote(path);
    let isMatched = false;
    for (const site of sites) {
      const [, glob] = splitSite(canonicalSource(settings.sources, path, site));
      const matches = isGlob
        ? await sources.list(picomatch.scan(glob).base, picomatch(glob), { site }).catch((error: unknown) => {
            throw new Problem(
              Problem.from(error, 'origin_failed').code,
              `Cannot list ${path}: ${explained(error)}`,
            );
          })
        : [path];
      // An origin cannot be listed, but its pages have reported their images.
      const isLearnedMatch = (source: string): boolean => {
        const [, inner] = splitSite(source);
        return (
          canonicalSource(settings.sources, inner, site) === source &&
          picomatch.isMatch(splitTarget(inner)[0], glob)
        );
      };
      const learned = isGlob && settings.site ? (learner?.table.sources().filter(isLearnedMatch) ?? []) : [];
      isMatched ||= matches.length + learned.length > 0;
      for (const source of [
        ...matches.map((match) => canonicalSource(settings.sources, match, site)),
        ...learned,
      ])
        expanded.set(source, { source, site });
    }
    if (!isMatched) throw new Problem('not_found', `Nothing in a folder or a bucket matches ${path}`);
  }
  return [...expanded.values()];
}

function summaryOf({ spec: { plan, source }, variant: { meta, body } }: Answer): WarmedVariant {
  const { width } = plan.kind === 'render' ? outputSize(plan.steps.geometry) : source.info;
  return {
    width,
    isFullSize: width === source.info.width,
    type: meta.type,
    stage: meta.stage,
    bytes: body.length,
  };
}

type Asking = readonly [Options, Pick<Negotiation, 'from' | 'width' | 'dense'>];

/** What visitors would ask for. */
function askingsFor(
  source: string,
  { widths, options }: Warming,
  { settings }: Rules,
  learner?: LayoutLearner,
): Asking[] {
  const dense = (options.dpr ?? 1) >= 2;
  if ((options.width ?? options.height ?? options.style) !== undefined)
    return [[options, { from: 'url', dense }]];
  const isPlain = !widths && Object.values<unknown>({ ...options }).every((value) => value === undefined);
  const own: Options =
    isPlain && settings.site && learner ? { hasFallback: true, keepsPixels: true } : options;
  const learned = isPlain ? (learner?.likelyWidthsOf(source) ?? []) : [];
  if (learned.length > 0)
    return learned.map(({ width, isDense, isOffered }) => [
      isOffered ? { ...own, wider: width, isDense: isDense || undefined } : own,
      { from: 'layout', width, dense: isDense },
    ]);
  if (own.keepsPixels) return [[own, { from: 'url', dense }]];
  const ladder = widths ?? settings.width.allowed ?? settings.viewport.breakpoints;
  return ladder.map((width) => [options, { from: 'cookie', width, dense }]);
}

/** Makes one source's variants, as visitors would ask for them, and queues their finals. */
export async function warm(
  { source: path, site }: Image,
  warming: Warming,
  variants: VariantService,
  rules: Rules,
  client: Client,
  learner?: LayoutLearner,
): Promise<Warmed> {
  const { formats } = warming;
  const askings = askingsFor(path, warming, rules, learner);
  const made = new Map<string, Answer>();
  const drafts: [ResolvedRequest, Answer][] = [];
  try {
    // Widest first, so that the others come from its pixels.
    for (const [options, how] of askings.sort(([, a], [, b]) => (b.width ?? 0) - (a.width ?? 0))) {
      const negotiation = {
        ...how,
        style: options.style,
        isPersonal: false,
        savesData: false,
        formats,
        reads: 0,
      };
      const resolved = resolveRequest({ source: path, site, options }, negotiation, rules);
      const answer = await variants.get(resolved, client);
      variants.refineSoon(answer);
      made.set(answer.spec.key.id, answer);
      if (warming.wait && answer.variant.meta.stage === 'draft') drafts.push([resolved, answer]);
    }
    for (const [resolved, draft] of drafts) {
      while (variants.isRefining(draft) && !client.hasLeft()) await delay(POLL_MS);
      made.set(draft.spec.key.id, await variants.get(resolved, client));
    }
  } catch (error) {
    if (error instanceof Abandoned) throw error;
    const problem = Problem.from(error, 'internal');
    return {
      path,
      code: problem.code,
      error: problem.cause === undefined ? problem.message : explained(problem),
    };
  }
  const answers = [...made.values()];
  return {
    path,
    sourceBytes: answers[0]?.spec.source.info.bytes ?? 0,
    variants: answers.map(summaryOf),
  };
}
