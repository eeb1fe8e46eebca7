import { Problem } from '../errors.js';
import { FORMAT_NAMES } from '../formats.js';
import { splitSite } from '../plan/hosts.js';
import type { ImageRequest, Options } from '../plan/request.js';
import { allowsAnyWidth, readsParameter, readsWidth, type Rules } from '../plan/rules.js';
import { canonicalSource } from '../plan/source-paths.js';
import { type ParameterReader, parameterReaders, URL_ONLY } from './parameters.js';
import { isSigned, refuseUnsigned } from './signature.js';
import { cleanSource, decodeOnce, splitTarget, splitWider } from './source-path.js';
import { expiry, readAs } from './values.js';

/** Turns a request target, from after the dialect's mount point, into a request. */
export type Parser = (target: string, site?: string) => ImageRequest;

/** What a redirect writes. It is read even where the parameter is otherwise off, and adds only a few variants. */
const REDIRECT_VALUES: ReadonlyMap<string, RegExp> = new Map([
  ['w', /^\d+$/],
  ['dpr', /^1$/],
  ['style', /./],
  ['f', new RegExp(`^(${FORMAT_NAMES.join('|')})$`)],
  ['q', /^(dense|save-data)$/],
]);

const DESCRIBING = new Set(parameterReaders(new Set()).keys());

export function isKnownParameter(name: string, { settings }: Rules): boolean {
  return (DESCRIBING.has(name) || URL_ONLY.includes(name)) && name !== 'w' && readsParameter(settings, name);
}

/** The parameters that URLs may use, by the names that they have there. */
function urlReaders({ settings, styles }: Rules): Map<string, ParameterReader> {
  const readers = new Map<string, ParameterReader>();
  for (const [name, read] of parameterReaders(new Set(styles.keys()))) {
    const nameInUrls = name === 'w' && settings.width.param !== false ? settings.width.param : name;
    const admitted = settings.viewport.delivery === 'redirect' ? REDIRECT_VALUES.get(name) : undefined;
    if (name === 'w' ? readsWidth(settings) : readsParameter(settings, name)) readers.set(nameInUrls, read);
    else if (admitted)
      readers.set(nameInUrls, (options, given, text) =>
        admitted.test(text) ? read(options, given, text) : options,
      );
  }
  return readers;
}

/** Names are words, and words are case-blind; an exact match settles names that differ only in case. */
function findName(names: Iterable<string>, text: string): string | undefined {
  const known = [...names];
  return known.includes(text) ? text : known.find((name) => name.toLowerCase() === text.toLowerCase());
}

function presetNamed(text: string, { presets }: Rules): Options {
  const preset = presets.get(findName(presets.keys(), text) ?? '');
  if (!preset) throw new Problem('bad_parameter', `preset: there is none named "${text.slice(0, 60)}".`);
  return preset;
}

type Given = readonly (readonly [name: string, text: string])[];

/** An empty value is an absent one. */
function pairsOf(query: string): Given {
  return [...new URLSearchParams(query)].filter(([, text]) => text !== '');
}

function lastOf(given: Given, wanted: string): string | undefined {
  return given.findLast(([name]) => name === wanted)?.[1];
}

function optionsOf(given: Given, readers: ReadonlyMap<string, ParameterReader>, rules: Rules): Options {
  const preset = lastOf(given, 'preset');
  let options = preset === undefined ? {} : presetNamed(preset, rules);
  for (const [name, text] of given) options = readers.get(name)?.(options, name, text) ?? options;
  const { style } = options;
  return style === undefined ? options : { ...options, style: findName(rules.styles.keys(), style) ?? style };
}

/** The options in a query that comes from the operator, and so may use any parameter. */
export function readOptions(query: string, rules: Rules): Options {
  return optionsOf(pairsOf(query), parameterReaders(new Set(rules.styles.keys())), rules);
}

function refuseOriginal({ settings }: Rules): void {
  if (allowsAnyWidth(settings) && readsParameter(settings, 'f')) return;
  throw new Problem('original_not_allowed', 'f: original is refused where widths or parameters are limited.');
}

/** Rightsize's own URLs: `/<source path>?<parameters>`. */
export function rightsizeParser(rules: Rules): Parser {
  const readers = urlReaders(rules);
  const { signing, sources } = rules.settings;
  const isOn = signing.keys.length > 0;
  return (whole, site) => {
    // The page script adds this after any signature. It gives no width that a cookie could not.
    const [target, wider] = splitWider(whole);
    const hasSignature = isOn && isSigned(target, signing.keys);
    const [path, query] = splitTarget(target);
    const source = canonicalSource(sources, cleanSource(decodeOnce(path.slice(1))), site);
    const pairs = pairsOf(query);
    const given = pairs.filter(([name]) => readers.has(name) || isKnownParameter(name, rules));
    if (isOn && !hasSignature)
      refuseUnsigned(
        splitSite(source)[1],
        given.map(([name]) => name),
        signing,
      );
    if (lastOf(pairs, 'f')?.trim().toLowerCase() === 'original') refuseOriginal(rules);
    const exp = hasSignature ? lastOf(pairs, 'exp') : undefined;
    const expires = exp === undefined ? undefined : readAs(expiry, 'exp', exp);
    return {
      source,
      options: { ...optionsOf(given, readers, rules), ...wider },
      version: lastOf(given, 'v'),
      expires,
    };
  };
}
