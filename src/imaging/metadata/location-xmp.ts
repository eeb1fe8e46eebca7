import type { StepLimit } from './step-limit.js';

const PLACE = String.raw`:(?:GPS\w*|Gps\w*|Location\w*|Sublocation|City|State|Country\w*|\w{0,20}L(?:atitude|ongi?tude))`;
const NAME = String.raw`(?<![\w.-])[\w.-]+${PLACE}`;
const ANY_NAME = new RegExp(NAME);
const PROPERTY = new RegExp(
  String.raw`${NAME}\s*=\s*(?:"[^"<]*"?|'[^'<]*'?|[^\s<>]*)|<\s*(${NAME})(?![\w.:-])[^>]*>?`,
  'g',
);
const END_TAG = /<\/([\w.:-]+)\s*>/g;

/** Every such name has one of these in it, and they are far quicker to look for in a large file. */
const FRAGMENTS = [
  ':GPS',
  ':Gps',
  ':Location',
  ':Sublocation',
  ':City',
  ':State',
  ':Country',
  'itude',
  'gtude',
];

const STEPS_PER_TEXT = 40;

export function namesAPlace(text: string): boolean {
  return ANY_NAME.test(text);
}

/** An element that is never closed is taken to reach the end. */
function endOfElement(text: string, name: string, from: number): number {
  END_TAG.lastIndex = from;
  for (let tag = END_TAG.exec(text); tag; tag = END_TAG.exec(text))
    if (tag[1] === name) return END_TAG.lastIndex;
  return text.length;
}

function eraseProperties(packet: Buffer): void {
  const text = packet.toString('latin1');
  PROPERTY.lastIndex = 0;
  for (let match = PROPERTY.exec(text); match; match = PROPERTY.exec(text)) {
    const [whole, element] = match;
    if (element !== undefined && !whole.endsWith('/>'))
      PROPERTY.lastIndex = endOfElement(text, element, match.index);
    packet.fill(' ', match.index, PROPERTY.lastIndex);
  }
}

/** In a drawing everything is text, and only the metadata may be touched. */
export function eraseXmpInDrawing(bytes: Buffer): void {
  for (let start = bytes.indexOf('<rdf:RDF'); start >= 0;) {
    const end = bytes.indexOf('</rdf:RDF>', start);
    if (end < 0) return;
    eraseProperties(bytes.subarray(start, end));
    start = bytes.indexOf('<rdf:RDF', end);
  }
}

/** UTF-8 has no 0xff and XML no zero, so these bytes are the container's. */
function isText(byte = 0): boolean {
  return byte !== 0 && byte !== 0xff;
}

/** It goes by the properties' names, since a packet may be cut short, or have another name for its root. */
export function eraseXmp(bytes: Buffer, limit: StepLimit): void {
  const cleared: { start: number; end: number }[] = [];
  for (const fragment of FRAGMENTS) {
    for (let at = bytes.indexOf(fragment); at >= 0;) {
      limit.spend(STEPS_PER_TEXT);
      let text = cleared.find(({ start, end }) => start <= at && at < end);
      if (!text) {
        cleared.push((text = { start: at, end: at }));
        while (isText(bytes[text.start - 1])) text.start--;
        while (isText(bytes[text.end])) text.end++;
        eraseProperties(bytes.subarray(text.start, text.end));
      }
      at = bytes.indexOf(fragment, text.end);
    }
  }
}
