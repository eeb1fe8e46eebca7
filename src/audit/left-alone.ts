// Why an image is still heavy through Rightsize, and which setting would help. All of it is pure.
import type { Rules } from '../plan/rules.js';
import { Fields } from '../site/fields.js';
import { obstacleIn } from '../site/images/eligibility.js';
import { isAllowedUrl, parseHostPattern } from '../sources/ssrf.js';
import type { Device } from './devices.js';
import { imageOf, needsOf } from './needs.js';
import type { Visit } from './visit.js';

export interface HeavyImage {
  readonly url: string;
  readonly bytes: number;
  readonly why: string;
}

/** A heavy image weighs this much, and is either not converted or has this many times the pixels across that it needs. */
const HEAVY = { bytes: 50_000, excess: 1.5 };

type Download = Visit['downloads'][number];

function whyOnOtherHost(url: URL, { settings }: Rules, isBackground: boolean): string {
  if (isBackground)
    return `It is a CSS background on ${url.host}, and Rightsize changes only an <img> of another host.`;
  return isAllowedUrl(url, settings.remote.allow.map(parseHostPattern))
    ? `Rightsize could not fetch it from ${url.host}, or the page's policy allows no images from its own host.`
    : `It is on another host. Add this setting: remote: { allow: ['${url.host}'] }`;
}

function whySentAsIs({ url, headers }: Download, { settings }: Rules): string | undefined {
  const fields = Fields.of(Object.entries(headers).flatMap(([name, value]) => [name, String(value)]));
  const obstacle = obstacleIn(
    fields,
    url.split('?')[0] ?? '',
    settings.limits.sourceSize,
    settings.cache.ignoreCacheControl,
  );
  if (obstacle === undefined) return undefined;
  const advice = obstacle.includes('Cache-Control')
    ? ' If the image is public, set cache.ignoreCacheControl: true.'
    : '';
  return `It is sent as it is, because ${obstacle}.${advice}`;
}

function why(download: Download, page: URL, visit: Visit, rules: Rules): string {
  const { url, variant } = download;
  const { layout } = rules.settings;
  const use = visit.uses.find((one) => one.url === url);
  if (rules.excludes?.(page.href)) return 'The setting exclude names its page.';
  if (!url.startsWith('/')) return whyOnOtherHost(new URL(url), rules, use?.kind === 'background');
  if (rules.excludes?.(url)) return 'The setting exclude names it.';
  const unconverted = variant === '' ? whySentAsIs(download, rules) : undefined;
  if (unconverted !== undefined) return unconverted;
  if (!visit.hasScript)
    return "Its page gets no script from Rightsize, and so no sizes. Allow 'self' in the page's Content Security Policy, and send no Cache-Control: no-transform.";
  if (!layout.learn || !layout.rewrite)
    return `No sizes are written, because layout.${layout.learn ? 'rewrite' : 'learn'} is off.`;
  if (!use)
    return 'The page downloads it and does not show it, so there is no box to size it for. Add loading="lazy", or remove it.';
  if (url.includes('_w=') && variant === '')
    return 'No lighter file was ready in time, or none can be made. Before a launch, run rightsize warm --visit.';
  return 'It keeps all its pixels, because a script, a style or data-rightsize="off" uses it at its own URL.';
}

export function heavyImagesIn(
  page: URL,
  before: Visit,
  after: Visit,
  device: Device,
  rules: Rules,
): HeavyImage[] {
  const needs = needsOf(before, device);
  return after.downloads
    .filter((download) => {
      const { url, bytes, width, variant } = download;
      const needed = Math.max(
        0,
        ...needs.filter(({ image }) => image === imageOf(url)).map(({ pixels }) => pixels),
      );
      const isSized = variant.includes('from=layout');
      const isAsItCame =
        variant === '' &&
        (!url.startsWith('/') ||
          rules.excludes?.(url) === true ||
          whySentAsIs(download, rules) !== undefined);
      return bytes >= HEAVY.bytes && width > 0 && !isSized && (isAsItCame || width > needed * HEAVY.excess);
    })
    .map((download) => ({
      url: imageOf(download.url),
      bytes: download.bytes,
      why: why(download, page, after, rules),
    }));
}
