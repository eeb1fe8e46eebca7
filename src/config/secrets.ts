import { isTree } from './layers.js';

const HIDDEN = '[hidden]';
const SECRET_KEYS: ReadonlySet<PropertyKey> = new Set([
  'headers',
  'adminToken',
  'signing',
  'secret',
  'key',
  'salt',
]);
const PUBLIC_KEYS: ReadonlySet<PropertyKey> = new Set(['unsigned']);

/** A URL without its user, password and query, any of which may be a credential. Other text is left alone. */
export function redactUrl(text: string): string {
  if (!/^[a-z\d]+:\/\//i.test(text)) return text;
  return text.replace(/\/\/[^/]*@/, `//${HIDDEN}@`).replace(/\?.*/s, `?${HIDDEN}`);
}

/** A source's path, fit for the log. That of a whole site's image may end in a query too. */
export function redactSource(path: string): string {
  return redactUrl(path).replace(/\?.*=.*/s, `?${HIDDEN}`);
}

/** A request's target without its query, or a remote source's, since either may hold a signature. */
export function redactTarget(target: string): string {
  return target.replace(/(\?|%3F).*/is, '');
}

/** The settings at `path`, fit to print. */
export function redactAt(path: readonly PropertyKey[], input: unknown): unknown {
  if (Array.isArray(input)) return input.map((item) => redactAt(path, item));
  if (isTree(input)) {
    return Object.fromEntries(
      Object.entries(input).map(([key, inner]) => [key, redactAt([...path, key], inner)]),
    );
  }
  // A password with a slash in it, or a URL without its scheme, is refused, but must not be shown in the refusal.
  if (path.at(-1) === 'redis' && typeof input === 'string')
    return redactUrl(input.replace(/(?<=^|\/\/)(?!\w+:\/\/).*@/s, `${HIDDEN}@`));
  const isSecret = path.some((key) => SECRET_KEYS.has(key)) && !path.some((key) => PUBLIC_KEYS.has(key));
  if (isSecret && input !== undefined) return HIDDEN;
  return typeof input === 'string' ? redactUrl(input) : input;
}
