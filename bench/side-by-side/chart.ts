import { figure, type Measure, type Results, US } from './results.js';
import type { Scored } from './scores.js';

const COLUMNS = 3;
const PANEL = { width: 320, height: 150 };
const MARGIN = 20;
const TOP = 64;
const BAR = { left: 84, length: 160, pitch: 19 };
const SCATTER_HEIGHT = 230;
const COLOURS = {
  ours: '#0b62d6',
  peer: '#9aa3ad',
  text: '#1f2328',
  faint: '#59636e',
  behind: '#c4331b',
  rule: '#e1e5e9',
};

function text(x: number, y: number, words: string, attributes = ''): string {
  const escaped = words.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x.toFixed(0)}" y="${y.toFixed(0)}" ${attributes}>${escaped}</text>`;
}

function shortName(name: string): string {
  return name.replace('express-responsive-images', 'express-r-i');
}

function colourOf(name: string): string {
  return name.startsWith(US) ? COLOURS.ours : COLOURS.peer;
}

/** The best is on top, whoever it is, and every bar starts at zero. */
function bars(measure: Measure, results: Results): string[] {
  const sign = measure.better === 'more' ? -1 : 1;
  const values = [...results.medians(measure)].sort(([, a], [, b]) => sign * (a - b));
  const longest = Math.max(...values.map(([, value]) => value));
  const { name: rival, ratio, isAhead } = results.rival(measure);
  const verdict = `${isAhead ? 'Behind' : 'Ahead'}: ${ratio.toFixed(2)} × ${shortName(rival)} (${measure.better} is better)`;
  return [
    text(0, 12, measure.title, 'font-weight="600" font-size="13"'),
    text(0, 28, verdict, `fill="${isAhead ? COLOURS.behind : COLOURS.faint}"`),
    ...values.flatMap(([name, value], row) => {
      const [y, length] = [38 + row * BAR.pitch, Math.max(1, (value / longest) * BAR.length)];
      return [
        text(BAR.left - 8, y + 11, shortName(name), 'text-anchor="end"'),
        `<rect x="${BAR.left}" y="${y}" width="${length.toFixed(1)}" height="14" rx="2" fill="${colourOf(name)}"/>`,
        text(BAR.left + length + 6, y + 11, figure(value, measure)),
      ];
    }),
  ];
}

function steps(from: number, to: number, count: number): number[] {
  const step = [1, 2, 5, 10, 20, 50, 100, 200, 500].find((size) => (to - from) / size <= count) ?? 1000;
  const [first, last] = [Math.floor(from / step), Math.ceil(to / step)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

/** Each label takes the first side of its dot that is clear of the other dots and labels. */
function labels(dots: readonly { name: string; x: number; y: number }[]): string[] {
  const taken = dots.map(({ x, y }) => ({ left: x - 4, right: x + 4, y }));
  return dots.map(({ name, x, y }) => {
    const width = shortName(name).length * 6.5;
    const boxAt = (left: number, rise: number): (typeof taken)[number] => ({
      left,
      right: left + width,
      y: y - rise,
    });
    const beside = boxAt(x + 8, 0);
    const sides = [beside, boxAt(x - 8 - width, 0), boxAt(x - width / 2, 14), boxAt(x - width / 2, -14)];
    const box =
      sides.find((side) =>
        taken.every(
          (other) => other.left > side.right || other.right < side.left || Math.abs(other.y - side.y) > 11,
        ),
      ) ?? beside;
    taken.push(box);
    return text((box.left + box.right) / 2, box.y + 4, shortName(name), 'text-anchor="middle"');
  });
}

function scatter(points: readonly Scored[], width: number): string[] {
  const across = steps(0, Math.max(...points.map(({ meanKB }) => meanKB)) * 1.25, 6);
  const scores = points.map(({ median }) => median);
  const up = steps(Math.min(...scores) - 1, Math.max(...scores) + 1, 6);
  const place = (ticks: number[], value: number): number =>
    (value - (ticks[0] ?? 0)) / ((ticks.at(-1) ?? 1) - (ticks[0] ?? 0));
  const x = (kilobytes: number): number => 30 + place(across, kilobytes) * (width - 60);
  const y = (score: number): number => SCATTER_HEIGHT - 30 - place(up, score) * (SCATTER_HEIGHT - 74);
  const faint = `fill="${COLOURS.faint}"`;
  const dots = points.map(({ name, meanKB, median }) => ({ name, x: x(meanKB), y: y(median) }));
  return [
    text(
      0,
      12,
      'Median SSIMULACRA2 score against mean KB, at the first width',
      'font-weight="600" font-size="13"',
    ),
    text(0, 28, 'Up and to the left is better', faint),
    ...up.flatMap((score) => [
      `<path d="M30 ${y(score).toFixed(0)}H${width - 30}" stroke="${COLOURS.rule}"/>`,
      text(22, y(score) + 4, String(score), `text-anchor="end" ${faint}`),
    ]),
    ...across.map((kilobytes) =>
      text(x(kilobytes), SCATTER_HEIGHT - 12, `${kilobytes} KB`, `text-anchor="middle" ${faint}`),
    ),
    ...dots.map(
      (dot) =>
        `<circle cx="${dot.x.toFixed(0)}" cy="${dot.y.toFixed(0)}" r="4" fill="${colourOf(dot.name)}"/>`,
    ),
    ...labels(dots),
  ];
}

export function drawChart(results: Results, scored: readonly Scored[], caption: string): string {
  const charted = results.measures.filter(({ isCharted }) => isCharted);
  const width = COLUMNS * PANEL.width + 2 * MARGIN;
  const at = (column: number, row: number, parts: string[]): string =>
    `<g transform="translate(${MARGIN + column * PANEL.width} ${TOP + row * PANEL.height})">\n${parts.join('\n')}\n</g>`;
  // The scatter takes what is left of the last row.
  const [rows, used] = [Math.floor(charted.length / COLUMNS), charted.length % COLUMNS];
  const height = TOP + rows * PANEL.height + SCATTER_HEIGHT + MARGIN;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="${COLOURS.text}">`,
    '<title>Rightsize beside other image servers</title>',
    '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
    text(MARGIN, 28, 'Rightsize beside other image servers', 'font-weight="600" font-size="17"'),
    text(MARGIN, 46, caption, `fill="${COLOURS.faint}"`),
    ...charted.map((measure, index) =>
      at(index % COLUMNS, Math.floor(index / COLUMNS), bars(measure, results)),
    ),
    at(used, rows, scatter(scored, (COLUMNS - used) * PANEL.width)),
    '</svg>\n',
  ].join('\n');
}
