import { element, fill, make, meter, write } from '../dom.js';
import type { Snapshot } from './snapshot.js';
import { byteCount, counted, duration, number, percent } from './words.js';

type Share = readonly [name: string, count: number, colour: string];

function showShares(id: string, shares: readonly Share[]): void {
  const total = shares.reduce((sum, [, count]) => sum + count, 0);
  const rows = shares.map(([name, count, colour]) =>
    make(
      'li',
      count === 0 ? 'unused' : '',
      make('span', '', name),
      meter(count / (total || 1), colour),
      make('b', '', number(count)),
    ),
  );
  fill(element(id, HTMLElement), rows);
}

function refiningSummary({ refining }: Snapshot): string {
  if (!refining) return 'Refining is off, so drafts stay drafts.';
  const { backlog, done, failed } = refining;
  const waiting = backlog === 0 ? 'No backlog' : `${counted(backlog, 'draft')} in the backlog`;
  return `${waiting} · ${number(done)} refined${failed > 0 ? ` · ${number(failed)} failed` : ''}`;
}

export function showTotals(snapshot: Snapshot): void {
  const { now, startedAt, sentBytes, sourceBytes, tiers, stages, passedImages, lateImages, playground } =
    snapshot;
  const images = stages.draft + stages.final + passedImages;
  const hits = tiers.memory + tiers.disk + tiers.shared;
  const answers = hits + tiers.miss + tiers.collapsed + lateImages;
  write({
    uptime: `Since this node started, ${duration(now - startedAt)} ago`,
    sources: byteCount(sourceBytes),
    'sources-note': sentBytes === 0 ? 'nothing yet' : 'one for each image sent',
    sent: byteCount(sentBytes),
    'sent-note': `in ${counted(images, 'image')}`,
    hits: percent(hits, answers),
    'hits-note': answers === 0 ? 'no answers yet' : `of ${counted(answers, 'answer')}`,
    finals: percent(stages.final, images),
    'finals-note': 'of the images sent',
    refining: refiningSummary(snapshot),
  });
  Object.assign(element('playground', HTMLAnchorElement), { href: playground ?? '', hidden: !playground });
  showShares('tiers', [
    ['Memory', tiers.memory, 'good'],
    ['Disk', tiers.disk, 'good'],
    ['Shared store', tiers.shared, 'good'],
    ['Miss', tiers.miss, 'waiting'],
    ['Joined a miss', tiers.collapsed, 'waiting'],
    ...(lateImages > 0 ? [['Late, so as it came', lateImages, 'waiting'] as const] : []),
    ['Error, redirect', tiers.none, 'quiet'],
  ]);
  showShares('stages', [
    ['Finals', stages.final, 'good'],
    ['Drafts', stages.draft, 'waiting'],
    ...(passedImages > 0 ? [['As they came', passedImages, 'quiet'] as const] : []),
  ]);
}
