import { closest } from 'fastest-levenshtein';

import { SettingsError } from '../errors.js';
import { type Layer, merge, type Tree, treeOf } from './layers.js';
import { type SettingEntry, settingEntries } from './outline.js';
import { yaml } from './yaml.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export const CONFIG_VARIABLE = 'RIGHTSIZE_CONFIG';

function variableFor(path: readonly PropertyKey[]): string {
  return `RIGHTSIZE_${path.join('_').replace(/([a-z])([A-Z])/g, '$1_$2')}`.toUpperCase();
}

/** `RIGHTSIZE_CACHE_MAX_AGE` and `RIGHTSIZE_CACHE_MAXAGE` are the same variable. */
function squeeze(name: string): string {
  return name.replaceAll('_', '');
}

/** Kubernetes and Docker links set these in every container, for any service whose name starts with "rightsize". */
function isServiceLink(name: string, text: string): boolean {
  return /_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)/.test(name) || /^(tcp|udp):\/\//.test(text);
}

function readValue(name: string, text: string, { outline }: SettingEntry): unknown {
  const isStructured = outline.type === 'array' || outline.type === 'object';
  if (!isStructured || !/^\s*[[{]/.test(text)) return text;
  try {
    return yaml().parse(text, { logLevel: 'error' });
  } catch {
    throw new SettingsError(`${name}: expected JSON or YAML, found text that is neither`);
  }
}

export function environmentLayer(environment: Environment): Layer {
  const given = Object.entries(environment).flatMap(([name, text]) =>
    name.startsWith('RIGHTSIZE_') && name !== CONFIG_VARIABLE && text && !isServiceLink(name, text)
      ? [{ name, text }]
      : [],
  );
  // Listing the settings takes a walk through the whole schema.
  const entries = given.length > 0 ? settingEntries() : [];
  const names = entries.map(({ path }) => variableFor(path));
  let values: Tree = {};
  for (const { name, text } of given) {
    const entry = entries[names.findIndex((known) => squeeze(known) === squeeze(name))];
    if (!entry) throw new SettingsError(`${name}: unknown setting; did you mean ${closest(name, names)}?`);
    values = merge(values, treeOf(entry.path, readValue(name, text, entry)));
  }
  const locate = (path: readonly PropertyKey[]): string =>
    variableFor(entries.find((entry) => entry.path.every((key, depth) => key === path[depth]))?.path ?? path);
  return { values, locate };
}
