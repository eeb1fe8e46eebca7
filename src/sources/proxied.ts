import { Problem } from '../errors.js';
import type { Source } from './source.js';

/** A whole site's origin. It is only ever asked by visitors, through the proxy, and so never from here. */
export const PROXIED_SOURCE: Source = {
  isLocal: false,
  isProxied: true,
  fetch: () => Promise.reject(new Problem('not_found')),
  close: () => Promise.resolve(),
};
