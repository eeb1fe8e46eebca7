// The kinds of value that only one or two settings have.
import { isIP, isIPv6 } from 'node:net';

import ipaddr from 'ipaddr.js';

import { asBoolean, asInteger, asText, text, value } from './values.js';

export const MAX_SIDE = 65_500;

const BUCKET = /^s3:\/\/[\w.-]+(\/|$)/;

/** A path in a URL, with a slash before it and none after. */
export const urlPath = value('a path such as /img', { type: 'string' }, (input) => {
  const segments = asText(input).split('/').filter(Boolean);
  const isBad = asText(input) === '' || segments.some((part) => /^\.\.?$|[?#*%\\\p{Cc}]|:$/u.test(part));
  return isBad ? undefined : `/${segments.join('/')}`;
});

export const location = value(
  'a folder, an http(s):// URL or s3://bucket/prefix',
  { type: 'string' },
  (input) => {
    const from = asText(input);
    if (!/^[a-z][a-z\d+.-]+:\/\//i.test(from)) return from || undefined;
    if (BUCKET.test(from)) return from;
    return /^https?:/i.test(from) && URL.canParse(from) ? new URL(from).href : undefined;
  },
);

export const bucket = text('s3://bucket/prefix', BUCKET);

export const redisAddress = value(
  'a URL such as redis://:password@host:6379/0 or rediss://host, with any special sign in the password percent-encoded',
  { type: 'string' },
  (input) => {
    if (!URL.canParse(asText(input))) return undefined;
    const { protocol, hostname, pathname, hash, href } = new URL(asText(input));
    const isWhole =
      /^rediss?:$/.test(protocol) && hostname !== '' && /^\/?\d*$/.test(pathname) && hash === '';
    return isWhole && !/%(?![\da-f]{2})/i.test(href) ? href : undefined;
  },
);

export const webAddress = value('an http(s):// URL', { type: 'string' }, (input) =>
  /^https?:\/\//.test(asText(input)) && URL.canParse(asText(input)) ? asText(input) : undefined,
);

export const hostPattern = value(
  'a host such as images.example.com, *.example.com or 10.0.0.5:9000',
  { type: 'string' },
  (input) => {
    const host = asText(input).replace(/^\*(\.|(?=:|$))/, 'any.');
    return isIPv6(host) || (!/[*/@?#\\]/.test(host) && URL.canParse(`http://${host}`))
      ? asText(input)
      : undefined;
  },
);

/** In the form that a `Host` header has, so that a name in any case or script matches. */
export const hostName = value(
  'a host name with no scheme or port, such as example.com or *.example.com',
  { type: 'string' },
  (input) => {
    const [, star = '', name = ''] = /^(\*\.)?([^\s*/@?#\\:]+|\[[\da-f:]+\])$/i.exec(asText(input)) ?? [];
    return URL.canParse(`http://${name}`)
      ? star + new URL(`http://${name}`).hostname.replace(/\.$/, '')
      : undefined;
  },
);

export const network = value(
  'an address or a range such as 10.0.0.0/8, loopback or uniquelocal',
  { type: 'string' },
  (input) => {
    const given = asText(input);
    const isRange = ipaddr.isValidCIDR(given) && !given.endsWith('/0');
    return isIP(given) || isRange || /^(loopback|linklocal|uniquelocal)$/.test(given) ? given : undefined;
  },
);

/** A number is refused, since YAML would have turned 0123 or 1e5 into other digits. */
export const secret = value(
  'a secret as text with no spaces (quote it if it looks like a number)',
  { type: 'string' },
  (input) => (typeof input === 'string' && /^[^\s\p{Cc}]+$/u.test(input.trim()) ? input.trim() : undefined),
);

export const fallback = value(
  'guess, original or a width',
  { anyOf: [{ enum: ['guess', 'original'] }, { type: 'integer' }] },
  (input): 'guess' | 'original' | number | undefined => {
    const word = asText(input).toLowerCase();
    return word === 'guess' || word === 'original' ? word : asInteger(input, 1, MAX_SIDE);
  },
);

export const widthParameter = value(
  'a parameter name, or false',
  { type: ['string', 'boolean'] },
  (input) => {
    const isOn = asBoolean(input);
    if (isOn !== undefined) return isOn && 'w';
    return /^[\w.-]+$/.test(asText(input)) ? asText(input) : undefined;
  },
);
