import type { Mount } from '../dialects/mounts.js';
import type { Rules } from '../plan/rules.js';
import { remoteRoot, remoteUrlParser } from './images/other-hosts.js';
import { ownUrlParser } from './images/own-urls.js';

/** The URLs that a whole site adds: its own images at every path, and those that its pages take from other hosts. */
export function siteMounts(rules: Rules): Mount[] {
  const { settings } = rules;
  const own = { root: '', parse: ownUrlParser(settings) };
  return settings.remote.allow.length > 0 && settings.layout.learn
    ? [own, { root: remoteRoot(settings), parse: remoteUrlParser(rules) }]
    : [own];
}
