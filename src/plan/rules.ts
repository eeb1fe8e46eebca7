import type { Settings } from '../config/schema.js';
import type { Options } from './request.js';

/** The settings, with styles and presets read into options. */
export interface Rules {
  readonly settings: Settings;
  readonly styles: ReadonlyMap<string, Options>;
  readonly presets: ReadonlyMap<string, Options>;
}
