import { seconds } from '../config/values.js';
import { SettingsError } from '../errors.js';
import { signTarget } from '../markup/url.js';
import { urlRoot } from '../url-root.js';
import { readFlag, type SettingsFlags, settingsFrom } from './flags.js';

/** Takes whole URLs, or paths with or without the prefix, and signs each as a browser will send it. */
export function sign(urls: readonly string[], flags: SettingsFlags & { expires?: string }): void {
  const { signing, prefix } = settingsFrom(undefined, flags);
  const [key] = signing.keys;
  if (key === undefined)
    throw new SettingsError(
      'signing.keys: expected a key, in the settings file or RIGHTSIZE_SIGNING_KEYS, found none',
    );
  const lifetime = readFlag('expires', flags.expires, seconds);
  const exp = lifetime === undefined ? undefined : Math.ceil(Date.now() / 1000 + lifetime);
  const root = urlRoot(prefix);

  for (const given of urls) {
    const isWhole = /^https?:\/\//i.test(given) && URL.canParse(given);
    const { origin, pathname, search } = new URL(
      isWhole ? given : `http://host/${given.replace(/^\/+/, '')}`,
    );
    const hasPrefix = pathname.startsWith(`${root}/`) && (isWhole || given.startsWith('/'));
    if (isWhole && !hasPrefix) throw new SettingsError(`Expected a URL under ${prefix}, found ${pathname}`);
    const replaced = exp === undefined ? /^(s=|$)/ : /^(s=|exp=|$)/;
    const query = search
      .slice(1)
      .split('&')
      .filter((pair) => !replaced.test(pair))
      .join('&');
    const target = (hasPrefix ? pathname.slice(root.length) : pathname) + (query && `?${query}`);
    console.log((isWhole ? origin : '') + root + signTarget(target, key, exp));
  }
}
