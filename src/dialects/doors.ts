import type { Settings } from '../config/schema.js';
import { Problem, SettingsError } from '../errors.js';
import type { Log } from '../log.js';
import type { Rules } from '../plan/rules.js';
import { urlRoot } from '../url-root.js';
import type { Dialect } from './dialect.js';
import { imgix } from './imgix.js';
import { imgproxy } from './imgproxy.js';
import { ipx } from './ipx.js';
import { next } from './next.js';
import { type Parser, rightsizeParser } from './rightsize.js';
import { thumbor } from './thumbor.js';

/** A path at which picture URLs of one kind are served. */
export interface Door {
  /** As it is sent, with no closing slash: empty for the server's root. */
  readonly root: string;
  readonly parse: Parser;
}

interface Mounted {
  readonly name: string;
  readonly dialect: Dialect;
  readonly isSigned: boolean;
  readonly settings: NonNullable<Settings['dialects']['ipx']>;
}

/** Clients choose the names, so only so many are logged. */
const MAX_LOGGED = 100;

function mountedDialects(rules: Rules): Mounted[] {
  const { dialects } = rules.settings;
  const { key = [], salt = [] } = dialects.imgproxy ?? {};
  if (key.length !== salt.length)
    throw new SettingsError(
      `dialects.imgproxy.salt: expected one for each key (${key.length}), found ${salt.length}`,
    );
  const mount = <Own extends Mounted['settings']>(
    name: string,
    settings: Own | undefined,
    make: (own: Own) => Dialect,
    isSigned = false,
  ): Mounted[] => (settings ? [{ name, settings, dialect: make(settings), isSigned }] : []);
  return [
    ...mount('imgix', dialects.imgix, imgix, dialects.imgix?.secret !== undefined),
    ...mount('imgproxy', dialects.imgproxy, (own) => imgproxy(own, rules), key.length > 0),
    ...mount('thumbor', dialects.thumbor, thumbor, dialects.thumbor?.secret !== undefined),
    ...mount('next', dialects.next, next),
    ...mount('ipx', dialects.ipx, ipx),
  ];
}

/** Applies the other server's defaults to what its URLs say, or Rightsize's own under `negotiate`. */
function parserOf({ name, dialect, settings }: Mounted, log: Pick<Log, 'warn'>): Parser {
  const logged = new Set<string>();
  return (target) => {
    const { unsupported, options, ...request } = dialect.read(target);
    for (const option of unsupported.map((text) => text.slice(0, 60))) {
      if (settings.unsupported === 'refuse')
        throw new Problem('unsupported_option', `The ${name} option "${option}" is not supported.`);
      if (logged.size >= MAX_LOGGED || logged.has(option)) continue;
      logged.add(option);
      log.warn({ dialect: name, option }, 'An unsupported option is ignored');
    }
    const { format = 'source', quality } = options;
    const namesNeither =
      (format === 'source' || format === 'auto') &&
      (quality === undefined || quality === dialect.idleQuality);
    const output =
      settings.negotiate && namesNeither
        ? ({ format: 'auto', quality: undefined } as const)
        : { format, qualities: dialect.qualities };
    return { ...request, options: { ...options, ...output, ignoresScreen: true } };
  };
}

/** Every door, the longest path first. It refuses settings in which one would be a way around signing. */
export function openDoors(rules: Rules, log: Pick<Log, 'warn'>): Door[] {
  const { prefix, signing } = rules.settings;
  const doors = [{ root: urlRoot(prefix), parse: rightsizeParser(rules) }];
  for (const mounted of mountedDialects(rules)) {
    const { name, settings, isSigned } = mounted;
    if (signing.keys.length > 0 && !isSigned) {
      throw new SettingsError(
        `dialects.${name}: its URLs would be unsigned, and so a way around signing.keys; give it a secret if it can have one, or remove it`,
      );
    }
    if (doors.some(({ root }) => root === urlRoot(settings.at))) {
      throw new SettingsError(
        `dialects.${name}.at: expected a path that neither prefix nor another dialect has, found "${settings.at}"`,
      );
    }
    doors.push({ root: urlRoot(settings.at), parse: parserOf(mounted, log) });
  }
  return doors.sort((a, b) => b.root.length - a.root.length);
}

export function doorOf(doors: readonly Door[], url: string): Door | undefined {
  return doors.find(
    ({ root }) => url.startsWith(root) && (url[root.length] === '/' || url[root.length] === '?'),
  );
}
