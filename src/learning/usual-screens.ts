import { viewportClass } from '../drawn-size.js';

export interface ReportedScreen {
  readonly isPhone: boolean;
  readonly viewport: number;
  readonly density: number;
}

export interface CountedScreen extends ReportedScreen {
  readonly weight: number;
}

const MAX_SCREENS = 32;

/** Each report outweighs those before it a little, so the usual screen follows the audience. */
const DECAY = 0.995;

/** A screen with more pixels wins unless it is clearly rarer: too many cost bytes, but too few cost a second download. */
const NEAR_TIE = 0.75;

export function withScreen(screens: readonly CountedScreen[], seen: ReportedScreen): CountedScreen[] {
  const { isPhone, viewport, density } = seen;
  const isSame = (screen: ReportedScreen): boolean =>
    screen.isPhone === isPhone &&
    viewportClass(screen.viewport) === viewportClass(viewport) &&
    Math.round(screen.density * 2) === Math.round(density * 2);
  const others = screens
    .filter((screen) => !isSame(screen))
    .map((screen) => ({ ...screen, weight: screen.weight * DECAY }))
    .sort((a, b) => b.weight - a.weight);
  const weight = (screens.find(isSame)?.weight ?? 0) * DECAY + 1;
  return [...others.slice(0, MAX_SCREENS - 1), { isPhone, viewport, density, weight }];
}

/** The screen that a first visitor of this kind most likely has. */
export function usualScreen(screens: readonly CountedScreen[], isPhone: boolean): ReportedScreen | undefined {
  const own = screens.filter((screen) => screen.isPhone === isPhone);
  const most = Math.max(...own.map(({ weight }) => weight));
  return own
    .filter(({ weight }) => weight >= most * NEAR_TIE)
    .sort((a, b) => b.viewport * b.density - a.viewport * a.density)[0];
}
