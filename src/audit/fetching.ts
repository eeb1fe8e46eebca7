// Reads a site's pages and sitemaps with no browser, to choose which pages to open.
import { codeOf, messageOf, SettingsError } from '../errors.js';
import { decompress, readBody } from '../sources/body.js';
import { DESKTOP } from './devices.js';
import type { Route } from './gateway.js';
import { isSameSite } from './target.js';

export interface Fetched {
  /** After any redirects on the same site. */
  readonly url: URL;
  readonly status: number;
  readonly isHtml: boolean;
  readonly text: string;
  /** Where it redirects to, if that is another site. */
  readonly leavesFor?: URL;
}

const LIMITS = { redirects: 8, milliseconds: 20_000, bytes: 50 * 1024 ** 2 };
const LOGIN =
  /(^|[/._-])(log[-_]?[io]n|sign[-_]?[io]n|o?auth\d?|authori[sz]e|authenticate|sso|password|sessions?)($|[/._-])/i;

/** A page with a password field and more links than this is an ordinary one, with a login box in its header. */
const MOST_LINKS_AT_LOGIN = 5;

const FAILURES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing is listening there',
  ENOTFOUND: 'its name does not resolve',
  EAI_AGAIN: 'its name does not resolve',
};

/** It throws a sentence if there is no answer. */
export async function fetchFrom(route: Route, first: URL): Promise<Fetched> {
  const headers = { accept: 'text/html,application/xml,*/*', 'user-agent': DESKTOP.userAgent };
  const signal = AbortSignal.timeout(LIMITS.milliseconds);
  try {
    for (let [url, hops] = [first, 0]; hops <= LIMITS.redirects; hops++) {
      const {
        statusCode: status,
        headers: given,
        body,
      } = await route(url, { method: 'GET', headers, signal });
      const bytes = await readBody(body, undefined, LIMITS.bytes);
      const next =
        status >= 300 && status < 400 && given.location && URL.parse(String(given.location), url.href);
      if (next && isSameSite(next, first)) url = next;
      else {
        const encoding = url.pathname.endsWith('.gz') && status === 200 ? 'gzip' : given['content-encoding'];
        const text = new TextDecoder().decode(await decompress(bytes, LIMITS.bytes, encoding?.toString()));
        const isHtml = /html/i.test(String(given['content-type']));
        return { url, status, isHtml, text, leavesFor: next instanceof URL ? next : undefined };
      }
    }
    throw new Error('it redirects without end');
  } catch (error) {
    const isCertificate = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(codeOf(error) ?? '');
    const reason = signal.aborted
      ? `it sent no answer in ${LIMITS.milliseconds / 1000} s`
      : (FAILURES[codeOf(error) ?? ''] ?? messageOf(error));
    const advice = isCertificate
      ? '. For a certificate of your own, name its file in NODE_EXTRA_CA_CERTS'
      : '';
    throw new SettingsError(`${first.origin}${first.pathname} cannot be reached: ${reason}${advice}.`);
  }
}

/** Why a visitor cannot open a page, as a sentence, if they cannot. */
export function obstacleAt(
  asked: URL,
  { url, status, isHtml, text, leavesFor }: Fetched,
): string | undefined {
  const name = asked.origin + asked.pathname;
  const end = leavesFor ?? url;
  const isSentAway =
    leavesFor !== undefined || end.pathname.replace(/\/$/, '') !== asked.pathname.replace(/\/$/, '');
  const links = text.match(/<a\s/gi)?.length ?? 0;
  const asksForPassword = /<input[^>]+type=["']?password/i.test(text) && links <= MOST_LINKS_AT_LOGIN;
  const isLoginPage = isSentAway && (asksForPassword || LOGIN.test((leavesFor?.host ?? '') + end.pathname));
  if (isLoginPage) return `${name} is behind a login: it redirects to ${end.origin}${end.pathname}.`;
  if (status === 401)
    return `${name} is behind a login: it answers 401. For basic authentication, put user:password@ in the URL.`;
  if (status === 403) return `${name} answers 403, so it is behind a login or refuses automated browsers.`;
  if (leavesFor) return `${name} redirects to another site, ${leavesFor.origin}.`;
  if (status !== 200) return `${name} answers ${status}.`;
  if (asksForPassword && !/<(img|a)\s/i.test(text))
    return `${name} is behind a login: it only asks for a password.`;
  return isHtml ? undefined : `${name} is not an HTML page.`;
}
