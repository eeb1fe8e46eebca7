// Finds the CSS that browsers know and librsvg does not. librsvg skips it without a word, which mostly leaves shapes black.
import { type Block, type Declaration, stylesOf } from './svg-styles.js';

/** By name, the value of each custom property, or null if it has several. */
type Variables = ReadonlyMap<string, string | null>;

const COLOUR = /^(fill|stroke|color|(stop|flood|lighting)-color)$/;
const OTHER_PAINT = /^((fill-|stroke-|stop-|flood-)?opacity|stroke-width|display|visibility)$/;

const KNOWN_FUNCTION = /^(rgba?|hsla?|hwb|url)$/;
const SYSTEM_COLOURS =
  '(canvas(text)?|(link|visited|active|gray)text|button(face|text|border)|(field|highlight|mark|accentcolor|selecteditem)(text)?)';
const SYSTEM_COLOUR = new RegExp(`^${SYSTEM_COLOURS}$`);

/** A drawing with none of these is plain, which spares most large ones the slower reading. */
const SIGNS = [
  /<(\w+:)?(style|foreignObject)\b/,
  /\((?<!(url|rgba?|matrix|translate|scale|rotate)\()|\(\s*from/i,
  new RegExp(`[:"']\\s*${SYSTEM_COLOURS}\\s*[;!"']`, 'i'),
];

/** Nobody can point at an image's parts. */
const INAPPLICABLE = /:(hover|focus|active|target)/i;
/** librsvg skips every at-rule. A drawing is meant to work without the others, such as those for dark mode or `@supports`. */
const APPLICABLE_AT_RULE =
  /^@layer|^@media(\s|only|screen|all|and|\(\s*prefers-color-scheme\s*:\s*light\s*\))*$/i;
const MAX_PRELUDE = 200;

/** This runs on the event loop, and a drawing that uses such CSS shows it early. */
const MOST_READ = 1024 ** 2;

function isPaint(property: string): boolean {
  return COLOUR.test(property) || OTHER_PAINT.test(property);
}

function applies({ within }: Block, classes: ReadonlySet<string>): boolean {
  const isUsed = (selector: string): boolean =>
    selector.includes('(') ||
    [...selector.matchAll(/\.([\w-]+)/g)].every(([, name = '']) => classes.has(name));
  return within.every((prelude) =>
    prelude.startsWith('@')
      ? APPLICABLE_AT_RULE.test(prelude.slice(0, MAX_PRELUDE))
      : prelude.split(',').some((selector) => !INAPPLICABLE.test(selector) && isUsed(selector)),
  );
}

function variablesIn(blocks: readonly Block[]): Variables {
  const variables = new Map<string, string | null>();
  for (const { declarations } of blocks)
    for (const [name, value] of declarations)
      if (name.startsWith('--'))
        variables.set(name, variables.has(name) && variables.get(name) !== value ? null : value);
  return variables;
}

function lackInColour(value: string): string | undefined {
  const text = value.toLowerCase();
  if (text.startsWith('url(')) return undefined;
  if (SYSTEM_COLOUR.test(text)) return `the system colour ${value}`;
  for (const [, name = '', bracket] of text.matchAll(/([a-z-]+)(\()?/g))
    // Browsers ignore SVG 1.1's icc-color() too.
    if (bracket && !KNOWN_FUNCTION.test(name) && name !== 'icc-color') return `${name.slice(0, 30)}()`;
  if (/\(\s*from\s/.test(text)) return 'a relative colour';
  // With commas, browsers want the signs too.
  const lacksSigns =
    /^(hsla?|hwb)\([^,]*$/.test(text) && (text.split('/')[0]?.match(/%|none/g)?.length ?? 0) < 2;
  return lacksSigns ? `${text.slice(0, 3)}() with no % signs` : undefined;
}

function lackInValue([property, value]: Declaration, variables: Variables): string | undefined {
  const [, name = '', rest] = /^var\(\s*(--[^\s,)]+)\s*(?:,([^]*))?\)$/i.exec(value) ?? [];
  const isColour = COLOUR.test(property);
  if (name === '') return isColour ? lackInColour(value) : /\b(var|calc)\(/i.exec(value)?.[0].concat(')');
  // librsvg reads no custom properties. For a colour it takes the fallback, which is right if nothing overrules that.
  const fallback = rest?.trim();
  if (variables.has(name) && variables.get(name) !== fallback) return 'var()';
  return isColour && fallback ? lackInColour(fallback) : 'var()';
}

function lackInRule({ within }: Block): string | undefined {
  const atRule = within.find((prelude) => prelude.startsWith('@'));
  if (atRule) return `a rule in ${atRule.slice(0, '@media'.length)}`;
  if (within.length > 1) return 'a nested rule';
  return /:(is|where|has)\(/i.exec(within[0] ?? '')?.[0].concat(')');
}

/** Design tools write a plain colour before a modern one, and librsvg draws that. draw.io puts it in the attribute. */
function isStandIn(plain: Declaration | undefined, lack: string): boolean {
  const [, value, isAttribute] = plain ?? [];
  return (
    value !== undefined && value !== 'none' && lack !== 'var()' && (!isAttribute || lack === 'light-dark()')
  );
}

function lackIn(block: Block, variables: Variables): string | undefined {
  const ruleLack = lackInRule(block);
  const lacks = new Map<string, string | undefined>();
  const plain = new Map<string, Declaration>();
  for (const declaration of block.declarations) {
    const [property] = declaration;
    if (!isPaint(property)) continue;
    const lack = ruleLack ?? lackInValue(declaration, variables);
    if (lack === undefined) plain.set(property, declaration);
    lacks.set(property, lack && isStandIn(plain.get(property), lack) ? undefined : lack);
  }
  const [property, lack] = [...lacks].find(([, found]) => found !== undefined) ?? [];
  return property && `its ${property} is set with ${lack ?? ''}`;
}

/** What in this SVG a browser shows and librsvg cannot draw, if anything. */
export function svgMisreading(whole: string): string | false {
  const svg = whole.replace(/;base64,[\w+/=\s]+/g, '').slice(0, MOST_READ);
  if (!SIGNS.some((sign) => sign.test(svg))) return false;
  const styles = stylesOf(svg, (property) => property.startsWith('--') || isPaint(property));
  const blocks = styles.blocks.filter((block) => applies(block, styles.classes));
  const variables = variablesIn(blocks);
  for (const block of blocks) {
    const lack = lackIn(block, variables);
    if (lack) return lack;
  }
  return styles.hasHtmlText && 'its text is HTML, in a foreignObject';
}
