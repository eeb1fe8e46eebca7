import { readFileSync } from 'node:fs';

import { Command } from 'commander';

import { SettingsError } from '../errors.js';
import { type SettingsFlags, withServerFlags } from './flags.js';

const manifest = new URL('../../../package.json', import.meta.url);
const { version, description } = JSON.parse(readFileSync(manifest, 'utf8')) as {
  version: string;
  description: string;
};

const program = new Command('rightsize').description(description).version(version).showHelpAfterError();

// Each command loads its own code, so that none waits for another's libraries.
withServerFlags(program.command('serve'))
  .description('serve pictures; with no source, a demo')
  .action(async (source: string | undefined, flags: SettingsFlags) =>
    (await import('./serve.js')).serve(source, flags),
  );

withServerFlags(program.command('check'))
  .description('check the settings, and print them as they take effect')
  .option('--schema', 'print the JSON Schema of a settings file instead')
  .action(async (source: string | undefined, flags: SettingsFlags) =>
    (await import('./check.js')).check(source, flags),
  );

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SettingsError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
