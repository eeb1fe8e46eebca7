import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';

import { hasNoSource, kindOfSource } from '../config/load.js';
import { describeBudget } from '../config/memory.js';
import type { Settings } from '../config/schema.js';
import { withDeadline } from '../deadline.js';
import { codeOf, messageOf, SettingsError } from '../errors.js';
import { buildServer, type Server } from '../app/server.js';
import { flushTraces } from '../tracing.js';
import { dashboardUrl, hasDashboard, playgroundUrl } from '../url-root.js';
import { demoBanner, withDemo } from './demo.js';
import { type SettingsFlags, settingsFrom } from './flags.js';
import { createLogger } from './logger.js';

async function listen({ app }: Server, { host, port }: Settings): Promise<string> {
  try {
    return await app.listen({
      host,
      port,
      // Node takes one connection in each turn of its loop, so a rush would overflow its own 511.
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

/** npm passes on the Ctrl-C that the terminal has already sent, so one that follows within this is the same one. */
const REPEAT_MS = 500;

/** Neither a collector that is down nor an encode that takes minutes may hold up a stop. */
const LAST_WAIT_MS = 2000;

function exitAtOnce(): void {
  // An ordinary exit would wait for the encodes in progress. Only a container's first process outlives the signal.
  process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT');
  process.exit(128 + constants.signals.SIGINT);
}

function closeOnSignal({ app, lifecycle }: Server, { shutdown }: Settings): void {
  let closing: Promise<unknown> | undefined;
  let interruptedAt: number | undefined;
  const close = (delaySeconds = 0): void => {
    if (!lifecycle.isDraining) app.log.info('Shutting down');
    lifecycle.isDraining = true;
    setTimeout(() => {
      closing ??= app
        .close()
        .then(() =>
          Promise.allSettled([
            withDeadline(LAST_WAIT_MS, flushTraces),
            withDeadline(LAST_WAIT_MS, () => lifecycle.encoders.endAll()).catch(exitAtOnce),
          ]),
        )
        .finally(() => process.exit());
    }, delaySeconds * 1000);
  };
  process.on('SIGTERM', () => {
    close(shutdown.delay);
  });
  // Ctrl-C comes from a person, with no balancer to wait for.
  process.on('SIGINT', () => {
    interruptedAt ??= performance.now();
    if (performance.now() - interruptedAt > REPEAT_MS) exitAtOnce();
    else close();
  });
  // `npm start` runs this through a shell, which dies of a SIGTERM without passing it on.
  if (process.env.npm_lifecycle_event !== 'start') return;
  const shell = process.ppid;
  setInterval(() => {
    if (process.ppid !== shell && !lifecycle.isDraining) close();
  }, 250).unref();
}

/** The last resort. A fault that nothing caught belongs to one request, and ending the process would fail them all. */
function surviveFaults({ app }: Server): void {
  process.on('uncaughtException', (error) => {
    app.log.error({ code: 'uncaught', err: error }, 'A fault was not handled. Please report it.');
  });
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
  tuningFaults: readonly unknown[],
): Promise<void> {
  const given = settingsFrom(source, flags);
  const isDemo = hasNoSource(given);
  if (isDemo && given.site)
    throw new SettingsError(
      '--site: expected a folder or an http(s):// origin, such as: rightsize serve ./my-site --site',
    );
  const settings = isDemo ? await withDemo(given) : given;
  const server = await buildServer(settings, await createLogger(settings));
  closeOnSignal(server, settings);
  const origin = await listen(server, settings);
  surviveFaults(server);
  const budget = describeBudget(settings);
  if (budget) server.app.log.info(budget);
  for (const reason of new Set(tuningFaults.map((fault) => messageOf(fault).split('\n')[0])))
    server.app.log.warn({ reason }, 'The process could not be tuned, and may take more memory under load');
  if (isDemo) console.log(demoBanner(origin, settings));
  else for (const line of whereThePagesAre(origin, settings)) server.app.log.info(line);
  if (!isDemo && looksLikeSite(settings))
    server.app.log.info(
      `The folder has an index.html, but only its images are served, under ${settings.prefix}. To serve the whole site, add --site.`,
    );
}
