import { setTimeout as delay } from 'node:timers/promises';

import picomatch from 'picomatch';

import { Problem } from '../../errors.js';
import type { NegotiatedFormat } from '../../formats.js';
import { splitSite } from '../../plan/hosts.js';
import { outputSize } from '../../plan/geometry.js';
import type { ImageRequest, Options } from '../../plan/request.js';
import { type ResolvedRequest, resolveRequest } from '../../plan/resolved-request.js';
import type { Rules } from '../../plan/rules.js';
import { canonicalSource, isRemote } from '../../plan/source-paths.js';
import { Abandoned, type Client } from '../../queues/single-flight.js';
import type { SourceRouter } from '../../sources/source-router.js';
import type { Answer, VariantService } from '../../variants/variant-service.js';

export interface Warming {
  readonly widths: readonly number[];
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

/** A name may hold a glob's signs by chance, so only a star makes one. */
export async function expandGlobs(
  paths: readonly string[],
  sites: readonly (string | undefined)[],
  sources: SourceRouter,
  { settings }: Rules,
): Promise<Image[]> {
  const expanded = new Map<string, Image>();
  for (const path of paths) {
    const isGlob = path.includes('*') && !isRemote(path);
    let isMatched = false;
    for (const site of sites) {
      const [, glob] = splitSite(canonicalSource(settings.sources, path, site));
      const matches = isGlob
        ? await sources.list(picomatch.scan(glob).base, picomatch(glob), { site })
        : [path];
      isMatched ||= matches.length > 0;
      for (const source of matches.map((match) => canonicalSource(settings.sources, match, site)))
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

/** Makes one source's variants, as visitors at these widths would ask for them, and queues their finals. */
export async function warm(
  { source: path, site }: Image,
  warming: Warming,
  variants: VariantService,
  rules: Rules,
  client: Client,
): Promise<Warmed> {
  const { options, formats } = warming;
  const isSized = (options.width ?? options.height ?? options.style) !== undefined;
  const made = new Map<string, Answer>();
  const drafts: [ResolvedRequest, Answer][] = [];
  try {
    // Widest first, so that the others come from its pixels.
    for (const width of isSized ? [undefined] : warming.widths.toSorted((a, b) => b - a)) {
      const from = isSized ? 'url' : 'cookie';
      const resolved = resolveRequest(
        { source: path, site, options },
        {
          from,
          width,
          style: options.style,
          dense: (options.dpr ?? 1) >= 2,
          isPersonal: from !== 'url',
 savesData: false,
          formats,
          reads: 0,
        },
        rules,
      );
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
    const { code, message } = Problem.from(error, 'internal');
    return { path, code, error: message };
  }
  const answers = [...made.values()];
  return {
    path,
    sourceBytes: answers[0]?.spec.source.info.bytes ?? 0,
    variants: answers.map(summaryOf),
  };
}
