// Lists what an SVG says of its styles. It only has to find declarations, in one pass, so it builds no tree.
import { decodeXML } from 'entities/decode';

export type Declaration = readonly [property: string, value: string, isAttribute?: true];

/** The declarations of one element or one rule. Of two for one property, the later wins. */
export interface Block {
  readonly declarations: readonly Declaration[];
  /** For a rule: the at-rules and selectors that it is in, and then its own selector. Empty for an element. */
  readonly within: readonly string[];
}

export interface Styles {
  readonly blocks: readonly Block[];
  readonly classes: ReadonlySet<string>;
  /** It has text in a `foreignObject`, and no `switch` that offers another form of it. */
  readonly hasHtmlText: boolean;
}

/** No real drawing passes these. They bound the work, since each nested rule gets a copy of what it is in. */
const MOST = { depth: 8, prelude: 200, rules: 10_000 };

function declarationIn(text: string): Declaration[] {
  const colon = text.indexOf(':');
  if (colon < 0) return [];
  const value = text.slice(colon + 1).replace(/!\s*important/i, '');
  return [[text.slice(0, colon).trim(), value.trim()]];
}

function withoutComments(css: string): string {
  return css.replace(/\/\*[^]*?(?:\*\/|$)|<!\[CDATA\[|\]\]>|<!--|-->/g, '');
}

function rulesIn(css: string): Block[] {
  const blocks: Block[] = [];
  const open: { declarations: Declaration[]; within: string[] }[] = [];
  for (const [, text = '', end] of withoutComments(css).matchAll(/([^{};]*)([{};]|$)/g)) {
    if (blocks.length > MOST.rules) break;
    const current = open.at(-1);
    if (end === '{') {
      const outer = current?.within.slice(0, MOST.depth).map((prelude) => prelude.slice(0, MOST.prelude));
      const block = { declarations: [], within: [...(outer ?? []), text.trim()] };
      open.push(block);
      blocks.push(block);
    } else current?.declarations.push(...declarationIn(text));
    if (end === '}') open.pop();
  }
  return blocks;
}

/** `isOfInterest` picks the properties to keep, since a large drawing has millions of attributes. */
export function stylesOf(svg: string, isOfInterest: (property: string) => boolean): Styles {
  const blocks: Block[] = [];
  const classes = new Set<string>();
  const tags = /<!--[^]*?(?:-->|$)|<(\/?)(?:\w+:)?(\w+)/g;
  const attributes = /\s+([\w:.-]+)\s*=\s*(?:"([^"<]*)"|'([^'<]*)')/y;
  const depths = { switch: 0, foreignObject: 0 };
  let hasHtmlText = false;
  const keep = ({ declarations, within }: Block): void => {
    const kept = declarations.filter(([property]) => isOfInterest(property));
    if (kept.length > 0) blocks.push({ declarations: kept, within });
  };
  const upTo = (text: string, from: number): number => {
    const at = svg.indexOf(text, from);
    return at < 0 ? svg.length : at;
  };

  for (let tag = tags.exec(svg); tag; tag = tags.exec(svg)) {
    const [, slash, name] = tag;
    if (name === undefined) continue;
    const declarations: Declaration[] = [];
    let style = '';
    attributes.lastIndex = tags.lastIndex;
    for (let found = attributes.exec(svg); found; found = attributes.exec(svg)) {
      const [, attribute = '', double, single = ''] = found;
      const value = double ?? single;
      tags.lastIndex = attributes.lastIndex;
      if (attribute === 'style') style = withoutComments(decodeXML(value));
      else if (attribute === 'class') for (const one of value.split(/\s+/)) classes.add(one);
      else declarations.push([attribute, value.trim(), true]);
    }
    keep({ declarations: declarations.concat(style.split(';').flatMap(declarationIn)), within: [] });

    const end = upTo('>', tags.lastIndex);
    const isEmpty = svg[end - 1] === '/';
    tags.lastIndex = end;
    if ((name === 'switch' || name === 'foreignObject') && !isEmpty) depths[name] += slash ? -1 : 1;
    if (name === 'style' && !slash && !isEmpty) {
      tags.lastIndex = upTo(`</${tag[0].slice(1)}`, end);
      rulesIn(decodeXML(svg.slice(end + 1, tags.lastIndex))).forEach(keep);
    } else if (depths.foreignObject > 0 && depths.switch <= 0)
      hasHtmlText ||= svg.slice(end + 1, upTo('<', end)).trim() !== '';
  }
  return { blocks, classes, hasHtmlText };
}
