// Whether a page's Content-Security-Policy lets the script in, and with which nonce.

import { openTag } from '../../markup/html.js';

const SCRIPT_DIRECTIVES = ['script-src-elem', 'script-src', 'default-src'];

/** Of a directive that is given twice, the first counts. */
function directivesOf(policy: string): Map<string, string[]> {
  const directives = policy
    .split(';')
    .map((text) => text.trim().split(/\s+/))
    .map(([name = '', ...values]) => [name.toLowerCase(), values] as const);
  return new Map(directives.reverse());
}

function scriptSources(policy: string): string[] | undefined {
  const directives = directivesOf(policy);
  return SCRIPT_DIRECTIVES.map((name) => directives.get(name)).find(Boolean);
}

function noncesOf(policy: string): string[] {
  return (scriptSources(policy) ?? []).flatMap((source) => /^'nonce-([\w+/=-]+)'$/i.exec(source)?.[1] ?? []);
}

/** `origin` is the site's, as the visitor sees it. */
function listsSite(sources: readonly string[], origin: string): boolean {
  const [scheme = '', host = ''] = origin.toLowerCase().split('//');
  const names = ["'self'", '*', 'http:', scheme, host, `${scheme}//${host}`];
  return sources.some((source) => names.includes(source.toLowerCase().replace(/\/$/, '')));
}

/** Whether the policy blocks the script's reports and has a report URL, so the site's owner would get violations. */
function reportsConnections(directives: ReadonlyMap<string, string[]>, origin: string): boolean {
  const sources = directives.get('connect-src') ?? directives.get('default-src');
  return (
    (directives.has('report-uri') || directives.has('report-to')) && !listsSite(sources ?? ['*'], origin)
  );
}

function allowsScript(policy: string, origin: string, nonce: string | undefined): boolean {
  const directives = directivesOf(policy);
  if (
    directives.get('sandbox')?.includes('allow-scripts') === false ||
    reportsConnections(directives, origin)
  )
    return false;
  const sources = scriptSources(policy);
  if (!sources || (nonce !== undefined && noncesOf(policy).includes(nonce))) return true;
  // With 'strict-dynamic', only a nonce or a hash counts.
  return !sources.some((source) => source.toLowerCase() === "'strict-dynamic'") && listsSite(sources, origin);
}

/** Whether images may come from the site's own host. A page may allow only its CDN's. */
export function allowsOwnImages(policies: readonly string[], origin: string): boolean {
  return policies.every((policy) => {
    const directives = directivesOf(policy);
    return listsSite(directives.get('img-src') ?? directives.get('default-src') ?? ['*'], origin);
  });
}

/** One header may hold several policies, and each must allow the script. */
export function policiesIn(header: string | undefined): string[] {
  return header?.split(',') ?? [];
}

/** The script's tag, or nothing if a policy forbids it. */
export function scriptTag(
  src: string,
  origin: string,
  policies: readonly string[],
  attributes: Readonly<Record<string, string | boolean | undefined>> = { async: true },
): string | undefined {
  const nonces = [...policies.flatMap(noncesOf), undefined];
  const at = nonces.findIndex((nonce) => policies.every((policy) => allowsScript(policy, origin, nonce)));
  if (at < 0) return undefined;
  return `${openTag('script', { src, ...attributes, nonce: nonces[at] })}</script>`;
}
