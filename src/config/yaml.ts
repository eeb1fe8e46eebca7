import { createRequire } from 'node:module';

import type * as Yaml from 'yaml';

/** Loaded on first use. It is a twentieth of the start, and many servers have no settings file. */
export function yaml(): typeof Yaml {
  return createRequire(import.meta.url)('yaml') as typeof Yaml;
}
