import type { SizeTable } from './size-table.js';

/**
 * The least and the most CSS pixels that a source is drawn at, on any page and screen. Reading them does not delay the
 * source's eviction.
 */
export function drawnWidths(table: SizeTable, source: string): [least: number, most: number] | undefined {
  const widths = [...(table.ofSource(source)?.images ?? [])].flatMap(({ sizes }) =>
    sizes.map(({ width }) => width),
  );
  return widths.length > 0
    ? [widths.reduce((a, b) => Math.min(a, b)), widths.reduce((a, b) => Math.max(a, b))]
    : undefined;
}
