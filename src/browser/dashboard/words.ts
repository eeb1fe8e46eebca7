import { formatName } from '../words.js';
import { WHOLE } from '../../drawn-size.js';
import { fileSize } from '../../file-size.js';
import type { ImageFile, ImageRow } from './snapshot.js';

export function byteCount(bytes: number): string {
  return bytes < 1e12 ? fileSize(bytes) : `${(bytes / 1e12).toFixed(2)} TB`;
}

export function number(count: number): string {
  return count.toLocaleString('en');
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${number(count)} ${count === 1 ? one : many}`;
}

export function percent(part: number, whole: number): string {
  if (whole === 0) return '–';
  // Rounded down, so that 99.99% is not shown as 100%.
  return part === whole || part === 0
    ? `${(100 * part) / whole}%`
    : `${(Math.floor((1000 * part) / whole) / 10).toFixed(1)}%`;
}

export function duration(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export function ago(at: number, now: number): string {
  return now - at < 60_000 ? 'just now' : `${duration(now - at)} ago`;
}

export function pixelSize({ width, height }: ImageFile): string {
  return width === undefined ? '–' : `${width} × ${height ?? ''}`;
}

export function fileSummary({ type, bytes }: Pick<ImageFile, 'type' | 'bytes'>): string {
  return `${formatName(type)} · ${fileSize(bytes)}`;
}

export function drawnSize({ drawn, source }: ImageRow): string {
  if (!drawn) return '–';
  const widths = drawn
    .map((width) => (width === WHOLE ? source?.width : width))
    .filter((width) => width !== undefined);
  return widths.length === 0 ? 'All of it' : `${[...new Set(widths.sort((a, b) => a - b))].join('–')} px`;
}
