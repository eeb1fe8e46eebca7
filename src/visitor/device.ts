import Bowser from 'bowser';

export type FormFactor = 'Desktop' | 'Smartphone' | 'Tablet' | 'Smart-TV' | 'Robot' | 'Other';

/** Reads one request header by its lower-case name. */
export type HeaderReader = (name: string) => string | undefined;

export interface Device {
  readonly is_mobile: boolean;
  readonly complete_device_name: string;
  readonly form_factor: FormFactor;
}

/** The parser's patterns slow down on long text, and no real agent is longer. */
const MAX_AGENT_LENGTH = 400;

/** Televisions and crawlers that the parser takes for the system that they run on. */
const TELEVISION =
  /smart-?tv|hbbtv|(?:android|google|apple) ?tv|\bAFT[A-Z]|bravia|crkey|roku|web0s|\btv safari/i;
const ROBOT = /(?<!cu)bot(?:[/;)-]|$)|crawl|spider|slurp|^curl\/|^wget\/|python-|facebookexternalhit/i;

const BY_PLATFORM: Readonly<Record<string, FormFactor>> = {
  desktop: 'Desktop',
  mobile: 'Smartphone',
  tablet: 'Tablet',
  tv: 'Smart-TV',
  bot: 'Robot',
};

function parse(header: HeaderReader): { agent: string; parsed?: Bowser.Parser.ParsedResult } {
  const agent = header('user-agent')?.slice(0, MAX_AGENT_LENGTH) ?? '';
  return { agent, parsed: agent ? Bowser.parse(agent) : undefined };
}

/** A structured-field string, without its quotes. */
function hintText(hint: string | undefined): string {
  return /^"([\x20-\x7e]{1,64})"$/.exec(hint ?? '')?.[1] ?? '';
}

function byAgent(header: HeaderReader): FormFactor {
  const { agent, parsed } = parse(header);
  if (ROBOT.test(agent)) return 'Robot';
  if (TELEVISION.test(agent)) return 'Smart-TV';
  // Android's own convention: only phones say "Mobile".
  if (parsed?.os.name === 'Android' && !/mobi/i.test(agent)) return 'Tablet';
  return BY_PLATFORM[parsed?.platform.type ?? ''] ?? 'Other';
}

/** Hints first, then the User-Agent. A header is read only when it could change the result. */
export function formFactorOf(header: HeaderReader): FormFactor {
  const factors = header('sec-ch-ua-form-factors') ?? '';
  if (factors.includes('"Tablet"')) return 'Tablet';
  if (factors.includes('"Mobile"')) return 'Smartphone';
  const mobile = header('sec-ch-ua-mobile');
  if (mobile === '?1') return 'Smartphone';

  const named = byAgent(header);
  if (named === 'Robot' || named === 'Smart-TV') return named;
  if (factors.includes('"Desktop"')) return 'Desktop';
  if (mobile !== '?0' || named === 'Tablet') return named;
  const platform = hintText(header('sec-ch-ua-platform'));
  return platform === 'Android' || (!platform && named === 'Smartphone') ? 'Tablet' : 'Desktop';
}

function nameOf(header: HeaderReader): string {
  const model = hintText(header('sec-ch-ua-model'));
  if (model) return model;
  const { platform, browser, os } = parse(header).parsed ?? {};
  if (platform?.model) return [platform.vendor, platform.model].filter(Boolean).join(' ');
  return [browser?.name, os?.name].filter(Boolean).join(' on ') || 'Unknown';
}

export function deviceOf(header: HeaderReader): Device {
  const formFactor = formFactorOf(header);
  return {
    is_mobile: formFactor === 'Smartphone' || formFactor === 'Tablet',
    complete_device_name: nameOf(header),
    form_factor: formFactor,
  };
}
