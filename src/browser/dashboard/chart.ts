import { element, fill, make, show, write } from '../dom.js';
import type { Period, Series } from './snapshot.js';
import { byteCount, duration } from './words.js';

const PERIOD_NAMES: Readonly<Record<Period, string>> = { minutes: '5 minutes', hour: 'hour', day: 'day' };

/** The next round number, whose half is round too. */
function axisTop(most: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(10, most)));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= most) ?? 10);
}

function axisLabel(bytes: number): string {
  return byteCount(bytes).replace(/\.0+ |(\.\d)0 /, '$1 ');
}

function timeOfDay(at: number, stepMs: number): string {
  return new Date(at).toLocaleTimeString('en-GB', { timeStyle: stepMs < 60_000 ? 'medium' : 'short' });
}

export function showChart({ startsAt, stepMs, bytes }: Series, period: Period): void {
  const top = axisTop(Math.max(...bytes.map(([sent, sources]) => Math.max(sent, sources))));
  const bars = bytes.map(([sent, sources], index) => {
    const bar = make('i', '');
    bar.title = `${timeOfDay(startsAt + index * stepMs, stepMs)}: ${byteCount(sent)} sent, from sources of ${byteCount(sources)}`;
    bar.style.setProperty('--sent-share', `${((100 * sent) / top).toFixed(1)}%`);
    bar.style.setProperty('--rest-share', `${((100 * Math.max(0, sources - sent)) / top).toFixed(1)}%`);
    return bar;
  });
  const sent = bytes.reduce((sum, step) => sum + step[0], 0);
  const sources = bytes.reduce((sum, step) => sum + step[1], 0);
  const chart = element('bars', HTMLElement);
  fill(chart, bars);
  chart.ariaLabel = `${byteCount(sent)} sent, from sources of ${byteCount(sources)}, in the last ${PERIOD_NAMES[period]}`;
  show({ 'chart-empty': sent === 0 });
  write({
    'chart-empty': `No images were sent in the last ${PERIOD_NAMES[period]}.`,
    'chart-top': sent === 0 ? '' : axisLabel(top),
    'chart-half': sent === 0 ? '' : axisLabel(top / 2),
    'chart-start': `${duration(bytes.length * stepMs)} ago`,
    'chart-step': `Each bar is ${duration(stepMs)}`,
    'period-sources': `${byteCount(sources)} in their sources`,
    'period-sent': `${byteCount(sent)} sent`,
  });
}
