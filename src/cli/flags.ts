import type { Command } from 'commander';

import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import type { Value } from '../config/values.js';
import { SettingsError } from '../errors.js';

export interface SettingsFlags {
  readonly config?: string;
  readonly host?: string;
  readonly port?: string;
  readonly cacheDir?: string;
  readonly logLevel?: string;
  readonly playground?: boolean;
  readonly learn?: boolean;
  readonly site?: boolean;
  readonly prefix?: string;
}

export function withConfigFlag(command: Command): Command {
  return command.option('-c, --config <file>', 'a YAML or JSON settings file');
}

export function withAdminFlags(command: Command): Command {
  return withConfigFlag(command)
    .option('--url <url>', "the running server's own address (default: its host and port in the settings)")
    .option('-p, --port <port>', "the running server's port")
    .option('--for-host <name>', 'where sources have hosts, the site that is meant')
    .option('--site', 'the running server has --site')
    .option('--prefix <path>', "with --site, the running server's prefix");
}

export function withServerFlags(command: Command): Command {
  return withConfigFlag(command)
    .argument('[source]', 'a folder, an http(s):// URL or s3://bucket/prefix')
    .option('--host <host>', 'the address to listen on (default: 127.0.0.1)')
    .option('-p, --port <port>', 'the port to listen on (default: 8080)')
    .option('--cache-dir <folder>', 'the disk cache (default: ~/.cache/rightsize)')
    .option('--site', 'stand in front of the whole site, and not only its images')
    .option('--prefix <path>', 'where images are served (default: /img, or /_rightsize with --site)')
    .option('--learn', 'learn how wide each image is drawn, and send that width (default: with --site)')
    .option('--no-learn', 'do not, even with --site')
    .option('--playground', 'serve the playground at / (default: only for the demo)')
    .option('--log-level <level>', '"debug" explains each decision (default: info)');
}

export function withVisitFlags(command: Command): Command {
  return command
    .option('--pages <count>', 'how many pages to open (default: 10)')
    .option('--browser <path>', 'Chrome, Chromium or Edge (default: the one that is installed)');
}

export function readFlag<T>(name: string, given: string | undefined, kind: Value<T>): T | undefined {
  if (given === undefined) return undefined;
  const parsed = kind.safeParse(given);
  if (parsed.success) return parsed.data;
  throw new SettingsError(
    `--${name}: expected ${parsed.error.issues[0]?.message ?? 'a list'}, found "${given}"`,
  );
}

export function settingsFrom(source: string | undefined, flags: SettingsFlags): Settings {
  const { config, host, port, cacheDir, logLevel, playground, learn, site, prefix } = flags;
  return loadSettings({
    file: config,
    environment: process.env,
    overrides: {
      host,
      port,
      playground,
      site,
      prefix,
      sources: source,
      layout: { learn },
      cache: { dir: cacheDir },
      log: { level: logLevel },
    },
  });
}
