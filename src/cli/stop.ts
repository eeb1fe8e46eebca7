import { constants } from 'node:os';

import type { Settings } from '../config/schema.js';
import { withDeadline } from '../deadline.js';
import { messageOf } from '../errors.js';
import type { Server } from '../app/server.js';
import { flushTraces } from '../tracing.js';

/** npm passes on the Ctrl-C that the terminal has already sent, so one that follows within this is the same one. */
const REPEAT_MS = 500;

/** Neither a collector that is down nor an encode that takes minutes may hold up a stop. */
const LAST_WAIT_MS = 2000;

/** After a fault, the stop itself may hang. It gets this long beyond `shutdown.delay` and `shutdown.timeout`. */
const FAULT_GRACE_SECONDS = 8;

function exitAtOnce(): void {
  // A supervisor takes an end by SIGINT for a clean one, and would not restart the server.
  const signal = process.exitCode ? 'SIGKILL' : 'SIGINT';
  // An ordinary exit would wait for the encodes in progress. Only a container's first process outlives the signal.
  process.removeAllListeners('SIGINT').kill(process.pid, signal);
  process.exit(128 + constants.signals[signal]);
}

export function stopOnSignalOrFault({ app, lifecycle }: Server, { shutdown }: Settings): void {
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
  // A request's own faults are caught at its edge. One that gets here may have left a count or a lock wrong for good.
  process.on('uncaughtException', (error: unknown) => {
    const stack = error instanceof Error ? error.stack : undefined;
    app.log.fatal(
      { code: 'uncaught', reason: messageOf(error), stack },
      'A fault was not handled, so the server stops. Please report it.',
    );
    process.exitCode = 1;
    close(shutdown.delay);
    setTimeout(exitAtOnce, (shutdown.delay + shutdown.timeout + FAULT_GRACE_SECONDS) * 1000);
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
