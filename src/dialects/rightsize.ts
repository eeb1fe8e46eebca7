import { Problem } from '../errors.js';
import type { ImageRequest, Options } from '../plan/request.js';
import type { Rules } from '../plan/rules.js';
import { type ParameterReader, parameterReaders } from './parameters.js';
import { cleanPath, decodeOnce, splitTarget } from './source-path.js';

/** Turns a request target, from after the dialect's mount point, into a request. */
export type Parser = (target: string) => ImageRequest;

function isRead(name: string, { settings }: Rules): boolean {
  return settings.parameters.allowed?.includes(name) ?? true;
}

/** The parameters that URLs may use, by the names that they have there. */
function urlReaders(rules: Rules): Map<string, ParameterReader> {
  const { param } = rules.settings.width;
  const readers = new Map<string, ParameterReader>();
  for (const [name, read] of parameterReaders(new Set(rules.styles.keys()))) {
    if (name !== 'w' && isRead(name, rules)) readers.set(name, read);
    if (name === 'w' && param !== false && (isRead('w', rules) || isRead(param, rules)))
      readers.set(param, read);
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
      isRead(wanted, rules) ? given.findLast(([name]) => name === wanted)?.[1] : undefined;

    const preset = last('preset');
    let options = preset === undefined ? {} : presetNamed(preset, rules);
    for (const [name, text] of given) options = readers.get(name)?.(options, name, text) ?? options;
    if (options.style !== undefined) {
      options = { ...options, style: findName(rules.styles.keys(), options.style) ?? options.style };
    }
    return { source: cleanPath(decodeOnce(path)), options, version: last('v') };
  };
}
