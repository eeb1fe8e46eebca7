import { formatName } from '../words.js';
import { WHOLE } from '../../drawn-size.js';
import type { Description, Result, Screen, Source } from './requests.js';
import type { Setup } from './setup.js';

export function whyThisWidth(
  setup: Setup,
  screen: Screen,
  source: Description,
  result: Result,
  width: number,
): string {
  if (result.from === 'url') return 'This file is sent as it is, whatever the screen.';
  if (result.from !== 'cookie') return 'The server read no cookie, so it sent the width that it guesses.';
  const density = Math.min(screen.density, setup.maxDensity);
  const needed = Math.round(screen.width * density);
  const sum = `${screen.width} px at ${density}× needs ${needed} pixels`;
  if (width === needed) return `${sum}, and gets exactly that.`;
  if (width === source.width) return `${sum}. The source is ${width} wide, and nothing is enlarged.`;
  return `${sum}. The ${width > needed ? 'next' : 'top'} step of the ladder is ${width}.`;
}

export function whyThisFormat({ refines }: Setup, { stage, format, score }: Result): string {
  const name = formatName(format);
  if (stage === 'original') return "Nothing made so far is smaller than the source's own bytes.";
  if (stage === 'draft') {
    return `A quick ${name} draft, so that nobody waits.${refines ? ' A smaller final is being searched for.' : ''}`;
  }
  if (score === undefined) return `${name} suits this image and this browser.`;
  return `${name} is the smallest that this browser can show at the target. It scores ${score} on SSIMULACRA2.`;
}

export function howItCame({ tier, milliseconds }: Result): string {
  return `${tier === 'miss' ? 'Made for this request' : `Served from ${tier}`} in ${Math.round(milliseconds)} ms.`;
}

export function whatIsLearned({ drawn, width }: Source): string {
  if (!drawn) return '';
  const widths = [...new Set(drawn.map((one) => (one === WHOLE ? width : one)).sort((a, b) => a - b))];
  return `Your pages draw it ${widths.join(' to ')} px wide, and their visitors get the pixels for that. This is what it gets where nothing is learned.`;
}

export function saving(sent: number, source: number): string {
  const share = 100 * (1 - sent / source);
  return `${share < -0.5 ? '−' : ''}${Math.abs(share).toFixed(share > 90 ? 1 : 0)}%`;
}
