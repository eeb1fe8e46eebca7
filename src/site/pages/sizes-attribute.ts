// Turns the sizes that were learned for an image into the text of a `sizes` attribute. All of it is pure.
import { classLimit, WHOLE } from '../../drawn-size.js';
import type { LearnedSize } from '../../learning/learned-size.js';
import { asOffered } from '../../learning/offered-widths.js';

/** In viewports `from` to `to`, the width is `px` or `share` of the viewport, whichever is more. */
interface Range {
  readonly from: number;
  readonly to: number;
  readonly px: number;
  readonly share: number;
}

/** A run: sizes in nearby classes of viewport that one `px` and `share` describe. */
interface Run extends Pick<Range, 'px' | 'share'> {
  readonly sizes: readonly LearnedSize[];
  readonly first: number;
  readonly last: number;
  readonly isFixed: boolean;
}

/** A rule may give this much more than a size that it describes, and span this many classes with no report. */
const RUN = { excess: 1.04, gap: 2 };

/** The densities at which an image that is wider than the viewport needs fewer pixels than usual. */
const DENSITIES = [3, 2];

/** An image either keeps its width or follows the viewport. */
function runOf(sizes: readonly LearnedSize[]): Run | undefined {
  const [first, last] = [sizes[0], sizes.at(-1)];
  if (!first || !last) return undefined;
  const rule = [
    { px: Math.max(...sizes.map(({ width }) => width)), share: last.width / last.viewport },
    { px: first.width, share: Math.max(...sizes.map(({ width, viewport }) => width / viewport)) },
  ].find(({ px, share }) =>
    sizes.every(({ width, viewport }) => Math.max(px, share * viewport) <= width * RUN.excess + 1),
  );
  const isFixed = sizes.every((size) => size.isFixed);
  return rule && { ...rule, sizes, first: first.viewportClass, last: last.viewportClass, isFixed };
}

function runsOf(sizes: readonly LearnedSize[], gap: number): Run[] {
  const runs: Run[] = [];
  for (const size of sizes) {
    const open = runs.at(-1);
    const longer =
      open && size.viewportClass - open.last <= gap + 1 ? runOf([...open.sizes, size]) : undefined;
    if (longer) runs.pop();
    runs.push(...[longer ?? runOf([size]) ?? []].flat());
  }
  return runs;
}

/** Ranges for only the classes of viewport that have reported. */
function reportedRanges(sizes: readonly LearnedSize[]): Range[] {
  return runsOf(sizes, 0).map(({ first, last, px, share }) => ({
    from: classLimit(first - 1) + 1,
    to: classLimit(last),
    px,
    share,
  }));
}

/** On a narrower screen a box may be somewhat wider, as when three columns become two. A thumbnail stays a thumbnail. */
const GROWTH_WHEN_NARROWER = 1.3;

/**
 * Guesses for viewports that have not reported. A box that CSS does not fix would shrink if the guess were too small,
 * so it gets the whole viewport.
 */
function guessBetween(below: Run, above: Run | undefined): Pick<Range, 'px' | 'share'> {
  return {
    px: above?.px ?? 0,
    share: Math.max(below.share, below.isFixed && above?.isFixed !== false ? 0 : 1),
  };
}

/** Ranges that cover every viewport. A run also stands for the class on each side of it. */
function allRanges(sizes: readonly LearnedSize[]): Range[] {
  const runs = runsOf(sizes, RUN.gap);
  const ranges: Range[] = [];
  const add = (to: number, { px, share }: Pick<Range, 'px' | 'share'>): void => {
    const from = (ranges.at(-1)?.to ?? 0) + 1;
    if (to >= from) ranges.push({ from, to, px, share });
  };
  for (const [index, run] of runs.entries()) {
    const [below, limit, px] = [
      runs[index - 1],
      classLimit(run.first - 2),
      Math.ceil(run.px * GROWTH_WHEN_NARROWER),
    ];
    if (below) add(limit, guessBetween(below, run));
    else if (run.px >= WHOLE) add(limit, run);
    else {
      add(Math.min(limit, px), { px: 0, share: 1 });
      add(limit, { px, share: 0 });
    }
    add(classLimit(Math.min(run.last + 1, (runs[index + 1]?.first ?? Infinity) - 1)), run);
  }
  const widest = runs.at(-1);
  add(Infinity, widest ? guessBetween(widest, undefined) : { px: 0, share: 1 });
  return ranges;
}

/**
 * Splits a range into plain lengths, each with the widest viewport that it holds for. Older browsers do not accept
 * `min()` or `max()` in `sizes`.
 */
function stepsOf({ from, to, px, share }: Range, most: number): [to: number, length: string][] {
  const steps: [number, string][] = [
    [px >= most ? to : Math.round(px / share), `${Math.min(most, Math.ceil(px))}px`],
    [Math.floor(most / share), `${Math.ceil(share * 1000) / 10}vw`],
    [to, `${most}px`],
  ];
  let covered = from - 1;
  return steps.flatMap(([limit, length]) => {
    if (Math.min(limit, to) <= covered) return [];
    covered = Math.min(limit, to);
    return [[covered, length]];
  });
}

function boundedClauses(ranges: readonly Range[], most: number, condition = ''): string[] {
  return ranges.flatMap((range) =>
    stepsOf(range, most).map(
      ([to, length]) => `(min-width:${range.from}px) and (max-width:${to}px)${condition} ${length}`,
    ),
  );
}

/** For our own `srcset`. It ends with the source's width, which the script reads, and never gives more than that. */
export function sizesFor(sizes: readonly LearnedSize[], sourceWidth: number): string {
  const overflowing = sizes.filter(
    ({ isFixed, width, viewport }) => isFixed && width > viewport * RUN.excess,
  );
  const dense = DENSITIES.flatMap((density) =>
    boundedClauses(
      reportedRanges(overflowing.map((size) => asOffered(size, density))),
      sourceWidth,
      ` and (min-resolution:${density}dppx)`,
    ),
  );
  const whole = `${sourceWidth}px`;
  const steps = allRanges(sizes.map((size) => asOffered(size))).flatMap((range) =>
    stepsOf(range, sourceWidth),
  );
  const usual = steps
    .filter(([, length], index) => length !== (steps[index + 1]?.[1] ?? whole))
    .map(([to, length]) => `(max-width:${to}px) ${length}`);
  return [...dense, ...usual, whole].join(', ');
}

/** As `sizesFor`, for a source whose width is not known. The `100vw` at the end tells the script so. */
export function sizesForAnySource(sizes: readonly LearnedSize[], maxWidth: number): string {
  return sizesFor(sizes, maxWidth).replace(/\d+px$/, '(min-width:0px) $&, 100vw');
}

/** What goes before a page's own `sizes`, which still hold wherever nothing smaller was learned. */
export function sizesBeforeOwn(sizes: readonly LearnedSize[]): string {
  const smaller = sizes.filter(({ width }) => width < WHOLE).map((size) => asOffered(size));
  return boundedClauses(reportedRanges(smaller), WHOLE).join(', ');
}
