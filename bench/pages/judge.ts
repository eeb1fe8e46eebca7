// Compares a visit through Rightsize with the visit to the plain site.
import type { Visit } from './browser.js';
import type { Ideal } from './ideal.js';
import { bytesOf, drawnWidthOf, imageOf, type Need, shownBy } from '../../dist/lib/audit/needs.js';
import type { Size } from '../../dist/lib/plan/request.js';

const ENOUGH_PIXELS = 0.9;
const MOVED_PX = 1.5;
/** Rounding a scaled image's height changes its shape a little, and with it the width that covers a box. */
const SCALE_TOLERANCE = 0.01;
const HEAVY = 1.2;

export type Fault = 'short' | 'twice' | 'moved' | 'heavy';

export interface Finding {
  readonly fault: Fault;
  readonly image: string;
  readonly detail: string;
}

export interface Verdict {
  readonly bytes: number;
  /** At most one for each fault and image. */
  readonly findings: readonly Finding[];
  readonly reports: number;
  readonly others: number;
  readonly errors: readonly string[];
}

function sizeText({ width, height }: Size): string {
  return `${width.toFixed(1)}x${height.toFixed(1)}`;
}

function judgeUse({ use: before, image, drawnWidth, pixels }: Need, visit: Visit): Finding[] {
  const use = visit.uses.find(({ key }) => key === before.key);
  const shown = use && shownBy(use, visit);
  if (!shown) return [{ fault: 'short', image, detail: `need ${pixels}, shows nothing` }];
  const findings: Finding[] = [];
  const widths = `need ${pixels}, shows ${shown.width}`;
  if (shown.width < pixels * ENOUGH_PIXELS)
    findings.push({ fault: 'short', image, detail: `${widths} (${shown.variant}) in ${sizeText(use)}` });
  const drawnNow = drawnWidthOf(use, shown);
  if (Math.max(Math.abs(use.width - before.width), Math.abs(use.height - before.height)) > MOVED_PX)
    findings.push({
      fault: 'moved',
      image,
      detail: `${use.kind} box ${sizeText(before)} became ${sizeText(use)}; ${widths}`,
    });
  else if (
    use.kind === 'background' &&
    Math.abs(drawnNow - drawnWidth) > Math.max(MOVED_PX, drawnWidth * SCALE_TOLERANCE)
  )
    findings.push({
      fault: 'moved',
      image,
      detail: `background ${drawnWidth.toFixed(1)} wide became ${drawnNow.toFixed(1)}; ${widths}`,
    });
  return findings;
}

function judgeDownloads(image: string, visit: Visit, ideal: Ideal | undefined): Finding[] {
  const downloads = visit.downloads.filter(({ url }) => imageOf(url) === image);
  const bytes = bytesOf({ downloads });
  const sent = downloads.map(
    ({ url, width, variant }) => `${width} (${url === image ? variant : 'replacement'})`,
  );
  const need = ideal ? `need ${ideal.pixels ?? 'none'}` : 'not loaded by the plain site';
  const detail = `${need}, sent ${sent.join(' then ')}; ${bytes} bytes against ${ideal?.bytes ?? 0}`;
  if (downloads.length > 1) return [{ fault: 'twice', image, detail }];
  return bytes > (ideal?.bytes ?? 0) * HEAVY ? [{ fault: 'heavy', image, detail }] : [];
}

export function judge(visit: Visit, needs: readonly Need[], ideals: ReadonlyMap<string, Ideal>): Verdict {
  const images = new Set(visit.downloads.map(({ url }) => imageOf(url)));
  const found = [
    ...needs.flatMap((need) => judgeUse(need, visit)),
    ...[...images].flatMap((image) => judgeDownloads(image, visit, ideals.get(image))),
  ];
  const findings = [...new Map(found.map((one) => [`${one.fault} ${one.image}`, one])).values()];
  return {
    bytes: bytesOf(visit),
    findings,
    reports: visit.reports,
    others: visit.others,
    errors: visit.errors,
  };
}
