import { Problem } from '../errors.js';
import type { ImageRequest, Options } from '../plan/request.js';
import { readsParameter, readsWidth, type Rules } from '../plan/rules.js';
import { type ParameterReader, parameterReaders, URL_ONLY } from './parameters.js';
import { cleanPath, decodeOnce, splitTarget } from './source-path.js';

/** Turns a request target, from after the dialect's mount point, into a request. */
export type Parser = (target: string) => ImageRequest;

/** What a redirect writes. It is read even where the parameter is otherwise off, and adds only a few variants. */
const REDIRECT_VALUES: ReadonlyMap<string, RegExp> = new Map([
  ['w', /^\d+$/],
  ['style', /./],
  ['f', /^(avif|webp|jpeg|png|gif)$/],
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

/** Rightsize's own URLs: `/<source path>?<parameters>`. */
export function rightsizeParser(rules: Rules): Parser {
  const readers = urlReaders(rules);
  return (target) => {
    const [path, query] = splitTarget(target);
    const given = [...new URLSearchParams(query)].filter(([, text]) => text !== '');
    const last = (wanted: string): string | undefined =>
      readsParameter(rules.settings, wanted) ? given.findLast(([name]) => name === wanted)?.[1] : undefined;

    const preset = last('preset');
    let options = preset === undefined ? {} : presetNamed(preset, rules);
    for (const [name, text] of given) options = readers.get(name)?.(options, name, text) ?? options;
    if (options.style !== undefined) {
      options = { ...options, style: findName(rules.styles.keys(), options.style) ?? options.style };
    }
    return { source: cleanPath(decodeOnce(path)), options, version: last('v') };
  };
}
