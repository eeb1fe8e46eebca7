import { readFileSync } from 'node:fs';

import { Command } from 'commander';

import { codeOf, messageOf, SettingsError } from '../errors.js';
import type { AdminFlags } from './admin-client.js';
import type { AuditFlags } from './audit.js';
import {
  type SettingsFlags,
  withAdminFlags,
  withConfigFlag,
  withServerFlags,
  withVisitFlags,
} from './flags.js';
import type { WarmFlags } from './warm.js';
import type { Tuning } from './serve.js';

const manifest = new URL('../../../package.json', import.meta.url);
const { version, description } = JSON.parse(readFileSync(manifest, 'utf8')) as {
  version: string;
  description: string;
};

/** An audit exits with 1 only for a difference, so that a script can tell the two apart. */
const COULD_NOT_AUDIT = 2;

/** A reader that has seen enough, such as `head`, closes its pipe. The command still finishes its work. */
function watchOutput(): void {
  process.stderr.on('error', () => undefined);
  process.stdout.on('error', (error: Error) => {
    if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET') return;
    console.error(`Cannot write the output: ${error.message}`);
    process.exitCode = 1;
  });
}

/** `tuningFaults` are the launcher's, for the server's log. */
export function main(tuning: Tuning): void {
  watchOutput();
  const program = new Command('rightsize').description(description).version(version).showHelpAfterError();

  // Each command loads its own code, so that none waits for another's libraries.
  withServerFlags(program.command('serve'))
    .description('serve images; with no source, a demo')
    .action(async (source: string | undefined, flags: SettingsFlags) =>
      (await import('./serve.js')).serve(source, flags, tuning),
    );

  withServerFlags(program.command('check'))
    .description('check the settings, and print them as they take effect')
    .option(
      '--urls <file>',
      'say what share of the URLs in a list or an access log would be served; - is standard input',
    )
    .option('--schema', 'print the JSON Schema of a settings file instead')
    .action(async (source: string | undefined, flags: SettingsFlags) =>
      (await import('./check.js')).check(source, flags),
    );

  withVisitFlags(withConfigFlag(program.command('audit')))
    .description('open your site in a browser with and without Rightsize, and compare')
    .argument('<site>', 'a URL or a folder')
    .option('--report <file>', 'where the HTML report goes', 'rightsize-audit.html')
    .option('--json', 'print only the figures and differences, as JSON')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : COULD_NOT_AUDIT))
    .action(async (site: string, flags: AuditFlags) => {
      process.on('uncaughtException', (error) => {
        console.error(error);
        process.exit(COULD_NOT_AUDIT);
      });
      try {
        process.exitCode = await (await import('./audit.js')).audit(site, flags);
      } catch (error) {
        console.error(messageOf(error));
        process.exitCode = COULD_NOT_AUDIT;
      }
    });

  withVisitFlags(withAdminFlags(program.command('warm')))
    .description('have the running server render images ahead of their visitors')
    .argument('[paths...]', 'source paths or quoted globs; with none, or -, a list on standard input')
    .option(
      '-w, --widths <list>',
      'such as 640,1280 (default: the learned ones, width.allowed, or the ladder)',
    )
    .option('--query <parameters>', 'other parameters, such as "preset=card" or "q=dense"')
    .option('--formats <list>', 'what the visitors accept (default: avif,webp)')
    .option('--wait', 'wait for the finals')
    .option('--visit <url>', 'open that site in a browser instead, to teach the Rightsize in front of it')
    .action(async (paths: string[], flags: WarmFlags) => (await import('./warm.js')).warm(paths, flags));

  withAdminFlags(program.command('purge'))
    .description("remove sources' variants from the running server's caches")
    .argument('<paths...>', 'source paths; a trailing * (quoted) purges a prefix')
    .action(async (paths: string[], flags: AdminFlags) => (await import('./purge.js')).purge(paths, flags));

  withConfigFlag(program.command('sign'))
    .description('sign URLs with the first of signing.keys')
    .argument('<urls...>', 'such as "/img/a.jpg?w=400"')
    .option('--expires <time>', 'how long they work for, such as 1h')
    .action(async (urls: string[], flags: SettingsFlags) => {
      (await import('./sign.js')).sign(urls, flags);
    });

  program.parseAsync().catch((error: unknown) => {
    if (!(error instanceof SettingsError)) throw error;
    console.error(error.message);
    process.exitCode = 1;
  });
}
