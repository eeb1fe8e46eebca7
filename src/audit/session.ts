// Starts the browser for a command, and sees that nothing of it is left however the command ends.
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

import type { Browser } from 'playwright-core';

import { withDeadline } from '../deadline.js';
import { launchBrowser } from './browser.js';
import { makeCertificate } from './gateway.js';
import { Visitors } from './visit.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const CLOSING_MS = 3000;

/** `scratch` is a folder that is removed as the process ends. `isStopping` is aborted by a signal, which then ends the process. */
export async function withVisitors<T>(
  executablePath: string | undefined,
  work: (visitors: Visitors, scratch: string, isStopping: AbortSignal) => Promise<T>,
): Promise<T> {
  const scratch = mkdtempSync(join(tmpdir(), 'rightsize-audit-'));
  const stopping = new AbortController();
  let launching: Promise<Browser> | undefined;
  const close = (): Promise<void> =>
    withDeadline(CLOSING_MS, async () => (await launching)?.close()).catch(() => undefined);
  const removeScratch = (): void => {
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  };
  process.on('exit', removeScratch);
  for (const signal of SIGNALS)
    process.on(signal, () => {
      stopping.abort();
      // As the process exits, the driver kills a browser that has not closed.
      void close().then(() => process.exit(128 + constants.signals[signal]));
    });
  try {
    const certificate = await makeCertificate();
    launching = launchBrowser({
      executablePath,
      // Pages reach the network through their gateway. The browser itself has no business there.
      args: [certificate.flag, '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
      handleSIGINT: false,
      handleSIGTERM: false,
      handleSIGHUP: false,
    });
    return await work(new Visitors(await launching, certificate), scratch, stopping.signal);
  } finally {
    // After a signal, the handler above gives the exit code.
    if (stopping.signal.aborted) await new Promise(() => undefined);
    await close();
  }
}
