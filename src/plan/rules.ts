import type { Settings } from '../config/schema.js';
import type { Options } from './request.js';

/** The settings, with styles and presets read into options. */
export interface Rules {
  readonly settings: Settings;
  readonly styles: ReadonlyMap<string, Options>;
  readonly presets: ReadonlyMap<string, Options>;
}

export function readsParameter({ parameters }: Settings, name: string): boolean {
  return parameters.allowed?.includes(name) ?? true;
}

/** `parameters.allowed` may list the width by its own name or by `w`. */
export function readsWidth(settings: Settings): boolean {
  const { param } = settings.width;
  return param !== false && (readsParameter(settings, 'w') || readsParameter(settings, param));
}
