// Files that our decoders and browsers may disagree on, each with what Chromium shows.
import { pngChunk, pngChunks } from '#src/imaging/metadata/containers.js';

import { BLUE, painted, RED } from './images.js';

interface Frame {
  at?: [left: number, top: number];
  size: [width: number, height: number];
  /** 1 is red, 2 green and 3 blue. */
  colour: number;
  hasTransparency?: boolean;
  isCleared?: boolean;
}

const shorts = (...values: number[]) => values.flatMap((value) => [value & 255, value >> 8]);

/** With 128 colours each code is one byte, for as long as the table is cleared before it grows. */
function flatPixels(count: number, colour: number) {
  const runs = Array.from({ length: Math.ceil(count / 100) }, (_, run) => {
    const length = Math.min(100, count - run * 100);
    return Buffer.from([length + 1, 128, ...Array<number>(length).fill(colour)]);
  });
  return Buffer.concat([Buffer.from([7]), ...runs, Buffer.from([1, 129, 0])]);
}

/** sharp writes only whole frames. */
function gif(width: number, height: number, ...frames: Frame[]) {
  const palette = Buffer.alloc(3 * 128);
  palette.set([255, 255, 255, 255, 0, 0, 0, 255, 0, 0, 0, 255]);
  return Buffer.concat([
    Buffer.from('GIF89a'),
    Buffer.from([...shorts(width, height), 0xf6, 0, 0]),
    palette,
    ...frames.flatMap(({ at = [0, 0], size, colour, hasTransparency, isCleared }) => [
      Buffer.from([0x21, 0xf9, 4, (isCleared ? 8 : 4) | (hasTransparency ? 1 : 0), 10, 0, 9, 0]),
      Buffer.from([0x2c, ...shorts(...at, ...size), 0]),
      flatPixels(size[0] * size[1], colour),
    ]),
    Buffer.from(';'),
  ]);
}

/** Red to a decoder that knows no APNG, and blue in a browser. */
async function pngWithHiddenPicture() {
  const pngOf = (colour: number[]) =>
    painted(80, 60, () => colour)
      .png()
      .toBuffer();
  const [red, blue] = [await pngOf(RED), await pngOf(BLUE)];
  const content = (png: Buffer, name: string) =>
    Buffer.concat(
      [...pngChunks(png)].flatMap(({ type, start, end }) =>
        type === name ? [png.subarray(start, end)] : [],
      ),
    );
  const longs = (...values: number[]) => Buffer.from(new Uint32Array(values).buffer).swap32();
  return Buffer.concat([
    red.subarray(0, 33),
    pngChunk('acTL', longs(1, 0)),
    pngChunk('IDAT', content(red, 'IDAT')),
    pngChunk('fcTL', Buffer.concat([longs(0, 80, 60, 0, 0), Buffer.from([0, 1, 0, 10, 0, 0])])),
    pngChunk('fdAT', Buffer.concat([longs(1), content(blue, 'IDAT')])),
    red.subarray(-12),
  ]);
}

const QUARTER: Frame = { size: [400, 300], colour: 1 };
const LAST_QUARTER: Frame = { at: [400, 300], size: [400, 300], colour: 2 };
const WHOLE: Frame = { size: [80, 60], colour: 1 };
const CORNER: Frame = { size: [20, 20], colour: 2 };

export const MISREAD = {
  'optimised.gif': gif(800, 600, QUARTER, LAST_QUARTER),
  'still.gif': gif(640, 480, QUARTER),
  'wide.gif': gif(2100, 400, { ...QUARTER, hasTransparency: true }),
  'outgrown.gif': gif(800, 600, { size: [900, 30], colour: 1 }),
  'uncovered.gif': gif(801, 600, QUARTER, LAST_QUARTER),
  'cleared.gif': gif(80, 60, { ...WHOLE, isCleared: true }, CORNER),
  'hidden.png': await pngWithHiddenPicture(),
};

export const READ_WELL = {
  'whole.gif': gif(800, 600, { size: [800, 600], colour: 3 }, LAST_QUARTER),
  'transparent.gif': gif(801, 600, { ...QUARTER, hasTransparency: true }, LAST_QUARTER),
  'covered.gif': gif(80, 60, { ...WHOLE, isCleared: true }, { ...WHOLE, colour: 2 }),
  'cleared-transparent.gif': gif(80, 60, { ...WHOLE, isCleared: true, hasTransparency: true }, CORNER),
  'grown.gif': gif(20, 20, WHOLE, CORNER),
  'sizeless.gif': gif(0, 0, WHOLE, CORNER),
};

export function svg(attributes: string, css = '', more = '') {
  return `<svg xmlns="http://www.w3.org/2000/svg" width="20" height="20">${css && `<style>${css}</style>`}<rect class="a" width="20" height="20" ${attributes}/>${more}</svg>`;
}

const filled = (colour: string) => svg(`fill="${colour}"`);
const HTML =
  '<foreignObject width="9" height="4"><p xmlns="http://www.w3.org/1999/xhtml">Words</p></foreignObject>';

/** Each with the words that its refusal must have. None is black in a browser. */
export const UNDRAWABLE: [string, string][] = [
  ['fill is set with var()', svg('fill="var(--x)"', ':root{--x:red}')],
  ['var()', svg('fill="var(--x, blue)" style="--x: red"')],
  ['var()', svg('fill="#000" style="fill: var(--x)"', '<![CDATA[svg{--x:red}]]>')],
  ['var()', svg('', '@supports (fill:red){svg{--x:red}} .a{fill:var(--x) !important}')],
  ['var()', filled('var(--x, var(--y, red))')],
  ['var()', filled('rgb(var(--x, 255) 0 0)')],
  ['opacity is set with var()', svg('fill="red" opacity="var(--x, .5)"')],
  [
    'stop-color is set with oklch()',
    svg(
      'fill="url(#g)"',
      '',
      "<linearGradient id='g'><stop stop-color='OKLCH(.7 .15 200)'/></linearGradient>",
    ),
  ],
  ['oklch()', svg('fill="black" style="fill:oklch(.7 .15 200)"')],
  ['oklab()', filled('oklab(.7 -.1 .1)')],
  ['lab()', filled('lab(50 40 30)')],
  ['lch()', svg('', 'svg &gt; .a, .b { fill: lch(50 40 30) }')],
  ['color()', filled('color(display-p3 1 0 0)')],
  ['color-mix()', filled('color-mix(in srgb, red, blue)')],
  ['color is set with light-dark()', svg('fill="currentColor" color="light-dark(red, blue)"')],
  ['calc()', filled('rgb(calc(200 + 55) 0 0)')],
  ['a relative colour', filled('rgb(from red r g 255)')],
  ['hsl() with no % signs', filled('hsl(120 100 50)')],
  ['the system colour LinkText', filled('LinkText')],
  ['a rule in @media', svg('', '@media (prefers-color-scheme: light){.a{fill:red}}')],
  ['a rule in @layer', svg('', '@layer base{.a{fill:red}}')],
  ['a nested rule', svg('', 'svg{.a{fill:red}}')],
  [':is()', svg('', ':is(.a,.b){fill:red}')],
  ['foreignObject', svg('fill="red"', '', HTML)],
];

/** All are red, in a browser too. */
export const DRAWABLE = [
  filled('var(--x, red)'),
  filled('hsl(0deg 100% 50% / 1)'),
  filled('hwb(0 0% 0%)'),
  svg('fill="var(--x, red)"', ':root{--x:red}@media (prefers-color-scheme:dark){:root{--x:blue}}'),
  svg('fill="red" style="fill:red;fill:color(display-p3 .9175 .2003 .1386)"'),
  svg('fill="red" style="fill: light-dark(rgb(255, 0, 0), blue)"'),
  svg(
    'fill="red"',
    ':root{--font:serif} .a{font-family:var(--font)} .unused{fill:oklch(.7 .1 9)} .a:hover{fill:lab(9 9 9)}',
  ),
  svg(
    'fill="red"',
    '/* .a{fill:var(--x)} */',
    '<!-- <g fill="lab(9 9 9)"/> --><desc>Not fill="oklch(1 0 0)"</desc>',
  ),
  svg('fill="red"', '', `<switch>${HTML}<text>Words</text></switch>`),
];
