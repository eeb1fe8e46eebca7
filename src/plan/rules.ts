import type { Settings } from '../config/schema.js';
import type { Options } from './request.js';

/** The settings, with styles and presets read into options. */
export interface Rules {
  readonly settings: Settings;
  readonly styles: ReadonlyMap<string, Options>;
  readonly presets: ReadonlyMap<string, Options>;
  /** Whether `exclude` names the path of a URL, as it is sent. Absent if that is empty. */
  readonly excludes?: (url: string) => boolean;
}

export function readsParameter({ parameters }: Settings, name: string): boolean {
  return parameters.allowed?.includes(name) ?? true;
}

/** `parameters.allowed` may list the width by its own name or by `w`. */
export function readsWidth(settings: Settings): boolean {
  const { param } = settings.width;
  return param !== false && (readsParameter(settings, 'w') || readsParameter(settings, param));
}

/** Whether visitors may choose any width, and so can have an image at its full size already. */
export function allowsAnyWidth(settings: Settings): boolean {
  return readsWidth(settings) && !settings.width.allowed;
}
