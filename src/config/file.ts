import { readFileSync } from 'node:fs';

import { decodeBuffer } from 'encoding-sniffer';
import type { Document } from 'yaml';

import { codeOf, messageOf, SettingsError } from '../errors.js';
import { isTree, type Layer } from './layers.js';
import { yaml } from './yaml.js';

function decode(file: string, bytes: Buffer): string {
  // Only a byte-order mark, in the first three bytes, may name another encoding.
  const text = decodeBuffer(bytes, { defaultEncoding: 'utf-8', maxBytes: 3 }).replace(/\r\n?/g, '\n');
  // Another encoding does no harm in a comment, but in a value it would silently name another folder.
  const line = text.split('\n').findIndex((content) => /[\0\uFFFD]/.test(content.replace(/(^|\s)#.*/, '')));
  if (line >= 0)
    throw new SettingsError(`${file}:${line + 1}: this line is not UTF-8; save the file as UTF-8`);
  return text;
}

function readText(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const reason = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new SettingsError(`${file}: cannot read the settings: ${reason}`);
  }
  return decode(file, bytes);
}

/** Where the key at `path` is written, or else the nearest section around it. */
function offsetOf(document: Document, path: readonly PropertyKey[]): number {
  if (path.length === 0) return 0;
  const { isMap, isNode, isScalar } = yaml();
  const parent = document.getIn(path.slice(0, -1), true);
  const node = isMap(parent)
    ? parent.items.find(({ key }) => isScalar(key) && String(key.value) === path.at(-1))?.key
    : document.getIn(path, true);
  return (isNode(node) ? node.range?.[0] : undefined) ?? offsetOf(document, path.slice(0, -1));
}

/** Slips that come with pasting, and that the parser's own message would not lead anyone to. */
const SLIPS: readonly (readonly [RegExp, string])[] = [
  [/^\s*```/, 'this is a Markdown fence; remove it'],
  [/^\s*\/[/*]/, 'comments start with #'],
  [/\u00a0/, 'there is a non-breaking space here; type a plain one'],
];

function causeIn(text: string, offset: number): string | undefined {
  const [line = ''] = text.slice(text.lastIndexOf('\n', offset) + 1).split('\n');
  return SLIPS.find(([pattern]) => pattern.test(line))?.[1];
}

/** Reads YAML, and so JSON too. */
export function fileLayer(file: string): Layer {
  const { LineCounter, parseDocument } = yaml();
  const lines = new LineCounter();
  const placeOf = (offset: number): string => `${file}:${lines.linePos(offset).line}`;
  const text = readText(file);
  const colourAt = text.search(/^[ \t]*bg:[ \t]+#/m);
  const document = parseDocument(text, { lineCounter: lines, prettyErrors: false, merge: true });
  const [fault] = document.errors;
  if (fault)
    throw new SettingsError(`${placeOf(fault.pos[0])}: ${causeIn(text, fault.pos[0]) ?? fault.message}`);

  if (colourAt >= 0)
    throw new SettingsError(`${placeOf(colourAt)}: YAML reads this colour as a comment; put it in quotes`);

  let values: unknown;
  try {
    values = document.toJS() ?? {};
  } catch (error) {
    throw new SettingsError(`${file}: ${messageOf(error)}`);
  }
  if (!isTree(values)) throw new SettingsError(`${file}:1: expected settings by name, such as "port: 8080"`);
  // Editors find the JSON Schema through this key.
  delete values.$schema;
  return { values, locate: (path) => placeOf(offsetOf(document, path)) };
}
