import { closest } from 'fastest-levenshtein';

import { isTree, type Tree } from '../config/layers.js';
import type { Settings } from '../config/schema.js';
import { asText } from '../config/values.js';
import { Problem, SettingsError } from '../errors.js';
import { withSite } from '../plan/hosts.js';
import type { Options, Watermark } from '../plan/request.js';
import type { Rules } from '../plan/rules.js';
import { canonicalSource, matchSource } from '../plan/source-paths.js';
import { compileExclusion } from './exclusion.js';
import { type ParameterReader, parameterReaders, URL_ONLY } from './parameters.js';
import { cleanPath } from './source-path.js';
import * as values from './values.js';

type Readers = ReadonlyMap<string, ParameterReader>;

const WATERMARK_KEYS = ['source', 'position', 'scale', 'opacity'];

function unknown(key: string, name: string, known: readonly string[]): SettingsError {
  return new SettingsError(`${key}: "${name}" is unknown; did you mean ${closest(name, known)}?`);
}

/** A Paperclip geometry: `320x>` and `320x500>` only shrink, `#` crops to fill, `^` covers and `!` stretches. */
function readGeometry(key: string, geometry: string): Options {
  const [, across, down, mark = ''] = /^([1-9]\d*)?(?:x([1-9]\d*)?)?([>#^!])?$/i.exec(geometry.trim()) ?? [];
  const width = across === undefined ? undefined : Number(across);
  const height = down === undefined ? undefined : Number(down);
  const hasBoth = width !== undefined && height !== undefined;
  if ((width ?? height) === undefined || (!hasBoth && (mark === '#' || mark === '!'))) {
    throw new SettingsError(
      `${key}: expected a geometry such as 320x>, 320x500> or 320x500#, found "${geometry}"`,
    );
  }
  const fits = { '#': 'cover', '^': 'outside', '!': 'fill' } as const;
  return { width, height, fit: mark in fits ? fits[mark as keyof typeof fits] : 'inside' };
}

function readWatermark(key: string, input: unknown, { sources }: Settings): Watermark {
  const given: Tree = isTree(input) ? input : { source: input };
  const stray = Object.keys(given).find((name) => !WATERMARK_KEYS.includes(name));
  if (stray !== undefined) throw unknown(key, stray, WATERMARK_KEYS);
  const source = canonicalSource(sources, cleanPath(asText(given.source)));
  const isInSource = sources.some(({ hosts }) => matchSource(sources, withSite(hosts?.[0], source)));
  if (source === '' || (sources.length > 0 && !isInSource)) {
    throw new SettingsError(
      `${key}.source: expected the path of an image in one of the sources, found "${source}"`,
    );
  }
  const read = <T>(kind: values.Kind<T>, name: string, usual: string): T =>
    values.readAs(kind, `watermark.${name}`, given[name] === undefined ? usual : asText(given[name]));
  return {
    source,
    position: read(values.side, 'position', 'right-bottom'),
    scale: read(values.decimal(0.01, 1), 'scale', '0.2'),
    opacity: read(values.decimal(0, 1), 'opacity', '1'),
  };
}

function readParameterSet(key: string, given: Tree, readers: Readers, settings: Settings): Options {
  let options: Options = {};
  try {
    for (const [name, input] of Object.entries(given)) {
      if (name === 'watermark') {
        options = { ...options, watermark: readWatermark(`${key}.watermark`, input, settings) };
        continue;
      }
      const read = readers.get(name);
      if (!read) throw unknown(key, name, [...readers.keys(), 'watermark']);
      if (name === 'bg' && typeof input === 'number') {
        throw new SettingsError(
          `${key}.bg: expected a colour in quotes, since a number loses its leading zeros, found ${input}`,
        );
      }
      const texts = (Array.isArray(input) ? input : [input]).map(asText);
      for (const text of name === 'sizeAt' ? texts : [texts.join(',')]) options = read(options, name, text);
    }
  } catch (error) {
    throw error instanceof Problem ? new SettingsError(`${key}.${error.message}`) : error;
  }
  return options;
}

function checkParameterNames({ width, parameters }: Settings, readers: Readers): void {
  const known = [...readers.keys(), ...URL_ONLY];
  if (width.param !== false && width.param !== 'w' && known.includes(width.param)) {
    throw new SettingsError(
      `width.param: expected a name that no other parameter has, found "${width.param}"`,
    );
  }
  const stray = parameters.allowed?.find((name) => !known.includes(name) && name !== width.param);
  if (stray !== undefined) throw unknown('parameters.allowed', stray, known);
}

function checkReach(key: string, options: Options, { styles, limits }: Settings): Options {
  const longest = Math.max(options.width ?? 0, options.height ?? 0);
  if (longest > limits.outputSide) {
    throw new SettingsError(
      `${key}: expected sides within limits.outputSide (${limits.outputSide}), found ${longest}`,
    );
  }
  if (options.style !== undefined && !Object.hasOwn(styles, options.style)) {
    throw new SettingsError(`${key}.style: expected the name of one of styles, found "${options.style}"`);
  }
  return options;
}

/** Reads the settings that are written in the language of URLs, so that a fault in one stops the start. */
export function compileRules(settings: Settings): Rules {
  const readers = parameterReaders(new Set(Object.keys(settings.styles)));
  checkParameterNames(settings, readers);
  const compile = (section: 'styles' | 'presets'): Map<string, Options> =>
    new Map(
      Object.entries(settings[section]).map(([name, given]) => {
        const key = `${section}.${name}`;
        const options =
          typeof given === 'string'
            ? readGeometry(key, given)
            : readParameterSet(key, given, readers, settings);
        return [name, checkReach(key, options, settings)];
      }),
    );
  const excludes = compileExclusion(settings.exclude);
  return { settings, styles: compile('styles'), presets: compile('presets'), excludes };
}
