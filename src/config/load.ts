import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

import { MEMORY_LIMIT } from '../cgroup.cjs';
import { SettingsError } from '../errors.js';
import { CONFIG_VARIABLE, type Environment, environmentLayer } from './environment.js';
import { explain } from './explain.js';
import { fileLayer } from './file.js';
import { type Layer, merge, type Tree, valueAt } from './layers.js';
import { isLoopback } from './loopback.js';
import { AMPLE_MEMORY, budgetOf } from './memory.js';
import { type Settings, settingsSchema, type SourceSettings } from './schema.js';
import { asBoolean } from './values.js';

export interface SettingsInput {
  /** The limit of the process's cgroup. Infinity or 0 is none. */
  readonly containerMemory?: number;
  readonly file?: string;
  readonly environment?: Environment;
  /** The app listens, and not on `host`. */
  readonly isInApp?: boolean;
  /** From flags or from code. These win. */
  readonly overrides?: Tree;
}

/** Compiling a parser would take longer than the one parse does. */
const PARSED_ONCE = { jitless: true };

const SITE_DEFAULTS: Tree = {
  prefix: '/_rightsize',
  hdr: 'keep',
  layout: { learn: true },
  viewport: { cookie: 'rightsize-screen' },
};

export function kindOfSource(from: string): 'folder' | 'http' | 's3' {
  if (from.startsWith('s3://')) return 's3';
  return /^https?:\/\//.test(from) ? 'http' : 'folder';
}

export function hasNoSource({ sources, remote }: Settings): boolean {
  return sources.length === 0 && remote.allow.length === 0;
}

export function cacheFolder({ cache }: Settings): string {
  if (cache.dir) return cache.dir;
  const { XDG_CACHE_HOME: cacheHome } = process.env;
  return join(cacheHome?.length ? cacheHome : join(homedir(), '.cache'), 'rightsize');
}

function absolute(base: string, path: string): string {
  return resolve(base, path.replace(/^~(?=$|[/\\])/, homedir));
}

function hostsOf({ hosts = [] }: SourceSettings): string {
  return [...new Set(hosts)].sort().join();
}

function refuseClashingSources({ sources }: Settings): void {
  for (const [index, source] of sources.entries()) {
    const { at, hosts } = source;
    for (const other of sources.slice(0, index)) {
      const isSameSite = hostsOf(other) === hostsOf(source);
      if (isSameSite && other.at === at)
        throw new SettingsError(
          `sources[${index}].at: expected a path that no other source has${hosts ? ' for these hosts' : ''}, found "${at}"`,
        );
      const shared = isSameSite ? undefined : hosts?.find((host) => other.hosts?.includes(host));
      if (shared !== undefined)
        throw new SettingsError(
          `sources[${index}].hosts: expected the same list as every other source that has "${shared}", found another`,
        );
    }
  }
}

/** The commands that only call a running server name no source. */
function checkSite({ sources, prefix }: Settings): void {
  if (sources.some(({ at, from }) => at !== '/' || kindOfSource(from) === 's3'))
    throw new SettingsError(
      'site: expected one source at / for each host, a folder or an http(s):// origin, such as: rightsize serve ./my-site --site',
    );
  if (prefix === '/')
    throw new SettingsError(
      'prefix: expected a path that the site does not use, such as /_rightsize, found "/"',
    );
}

/** Lowers each memory default to its share of the limit. What the operator has set stands. */
function fitMemory(settings: Settings, given: Tree, containerMemory: number): void {
  const { limits, cache, layout, refine } = settings;
  if (containerMemory > 0 && containerMemory < AMPLE_MEMORY) limits.memory ??= containerMemory;
  const budget = budgetOf(limits.memory);
  const fitted = (key: string[], value: number, share: number): number =>
    valueAt(given, key) === undefined ? Math.min(value, share) : value;
  cache.memory = fitted(['cache', 'memory'], cache.memory, budget.cache);
  layout.memory = fitted(['layout', 'memory'], layout.memory, budget.layout);
  refine.jobMemory = fitted(['refine', 'jobMemory'], refine.jobMemory, budget.work);
}

/** Flags beat the environment, which beats the file. A path in the file is relative to the file. */
export function loadSettings({
  file,
  environment = {},
  overrides = {},
  containerMemory = MEMORY_LIMIT,
  isInApp = false,
}: SettingsInput): Settings {
  const path = file ?? environment[CONFIG_VARIABLE];
  const fromFile = path ? fileLayer(path) : undefined;
  const layers: Layer[] = [
    ...(fromFile ? [fromFile] : []),
    environmentLayer(environment),
    { values: merge({}, overrides), locate: () => 'given as an argument' },
  ];
  const given = layers.reduce<Tree>((under, layer) => merge(under, layer.values), {});
  const parsed = settingsSchema.safeParse(
    asBoolean(given.site) ? merge(SITE_DEFAULTS, given) : given,
    PARSED_ONCE,
  );
  if (!parsed.success) throw new SettingsError(explain(parsed.error.issues, layers));

  const baseOf = (...key: string[]): string =>
    path && layers.findLast(({ values }) => valueAt(values, key) !== undefined) === fromFile
      ? dirname(path)
      : '.';
  const settings = parsed.data;
  for (const source of settings.sources) {
    if (kindOfSource(source.from) === 'folder') source.from = absolute(baseOf('sources'), source.from);
  }
  if (settings.cache.dir) settings.cache.dir = absolute(baseOf('cache', 'dir'), settings.cache.dir);
  fitMemory(settings, given, containerMemory);
  // Visitors can then arrive only through a proxy on this machine.
  if (given.trustedProxies === undefined && !isInApp && isLoopback(settings.host))
    settings.trustedProxies = ['loopback'];
  refuseClashingSources(settings);
  if (settings.site) checkSite(settings);
  if (settings.layout.learn && !settings.site && settings.viewport.delivery === 'off')
    throw new SettingsError(
      'layout.learn: expected viewport.delivery to be private or redirect, since without site a learned size depends on the screen, found off',
    );
  return settings;
}
