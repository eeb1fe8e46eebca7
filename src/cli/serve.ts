import { existsSync, writeFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';

import { hasNoSource, kindOfSource } from '../config/load.js';
import { describeBudget } from '../config/memory.js';
import type { Settings } from '../config/schema.js';
import { codeOf, messageOf, SettingsError } from '../errors.js';
import { buildServer, type Server } from '../app/server.js';
import { dashboardUrl, hasDashboard, playgroundUrl, serviceRoot } from '../url-root.js';
import { type Accept, acceptInBatches } from './accepting.js';
import { demoBanner, withDemo } from './demo.js';
import { type SettingsFlags, settingsFrom } from './flags.js';
import { createLogger } from './logger.js';
import { ownOrigin } from './own-origin.js';
import { stopOnSignalOrFault } from './stop.js';

/** What the launcher has done to the process, and could not do. */
export interface Tuning {
  readonly faults: readonly unknown[];
  readonly accept?: Accept;
}

async function listen({ app }: Server, { host, port }: Settings): Promise<string> {
  try {
    return await app.listen({
      host,
      port,
      // A rush of connections would overflow Node's own 511.
      backlog: 4096,
      listenTextResolver: (address) => `Rightsize is listening on ${address}`,
    });
  } catch (error) {
    await app.close();
    const reason =
      codeOf(error) === 'EADDRINUSE' ? 'the port is in use; choose another with --port' : messageOf(error);
    throw new SettingsError(`Cannot listen on ${host}:${port}: ${reason}`);
  }
}

/** A container's health check is a process of its own, which knows none of the server's flags. */
function noteHealthUrl({ app }: Server, settings: Settings): void {
  const { HEALTH_URL_FILE: file } = process.env;
  if (!file) return;
  const { address: host, port } = app.server.address() as AddressInfo;
  try {
    writeFileSync(file, `${ownOrigin({ host, port })}${serviceRoot(settings)}/healthz`);
  } catch (error) {
    app.log.warn(
      { err: error },
      'HEALTH_URL_FILE cannot be written, so a health check that reads it will fail',
    );
  }
}

function looksLikeSite({ site, sources }: Settings): boolean {
  return (
    !site &&
    sources.some(({ from }) => kindOfSource(from) === 'folder' && existsSync(join(from, 'index.html')))
  );
}

function whereThePagesAre(origin: string, settings: Settings): string[] {
  return [
    ...(settings.playground ? [`The playground is at ${origin}${playgroundUrl(settings)}`] : []),
    ...(hasDashboard(settings) ? [`The dashboard is at ${origin}${dashboardUrl(settings)}`] : []),
  ];
}

export async function serve(
  source: string | undefined,
  flags: SettingsFlags,
  { faults, accept }: Tuning,
): Promise<void> {
  const given = settingsFrom(source, flags);
  const isDemo = hasNoSource(given);
  if (isDemo && given.site)
    throw new SettingsError(
      '--site: expected a folder or an http(s):// origin, such as: rightsize serve ./my-site --site',
    );
  const settings = isDemo ? await withDemo(given) : given;
  const server = await buildServer(settings, await createLogger(settings));
  stopOnSignalOrFault(server, settings);
  if (accept) acceptInBatches(server.app.server, accept);
  const origin = await listen(server, settings);
  noteHealthUrl(server, settings);
  const budget = describeBudget(settings);
  if (budget) server.app.log.info(budget);
  for (const reason of new Set(faults.map((fault) => messageOf(fault).split('\n')[0])))
    server.app.log.warn({ reason }, 'The process could not be tuned, and may take more memory under load');
  if (isDemo) console.log(demoBanner(origin, settings));
  else for (const line of whereThePagesAre(origin, settings)) server.app.log.info(line);
  if (!isDemo && looksLikeSite(settings))
    server.app.log.info(
      `The folder has an index.html, but only its images are served, under ${settings.prefix}. To serve the whole site, add --site.`,
    );
}
