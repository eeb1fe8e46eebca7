import type { FastifyInstance } from 'fastify';

import { Problem } from '../errors.js';
import type { Encoders } from '../queues/encoders.js';
import type { FastPathServer } from './fast-path/fast-path-server.js';

const SWEEP_MS = 50;

/** A request that was on its way when the port closed has this long to arrive. */
const ARRIVAL_MS = 250;

/** The health routes, and the steps of a graceful stop. */
export class Lifecycle {
  /** Set when a stop has been announced. Requests are still served, so that a balancer has time to notice. */
  isDraining = false;
  /** Set when no new connection is taken. Those that are open are each closed after their answer. */
  isClosing = false;

  constructor(readonly encoders: Pick<Encoders, 'canWork' | 'endAll'>) {}

  attach(app: FastifyInstance, server: FastPathServer, timeoutSeconds: number, root: string): void {
    app.get(`${root}/healthz`, (_, reply) => reply.header('cache-control', 'no-store').send('ok\n'));
    app.get(`${root}/readyz`, (_, reply) => {
      if (this.isDraining) throw new Problem('shutting_down');
      if (!this.encoders.canWork) throw new Problem('overloaded', 'Every encoder is past limits.draftTime.');
      return reply.header('cache-control', 'no-store').send('ok\n');
    });
    app.addHook('preClose', (done) => {
      this.isDraining = this.isClosing = true;
      const closedAt = performance.now();
      const sweep = setInterval(() => {
        const waitedMs = performance.now() - closedAt;
        if (waitedMs >= timeoutSeconds * 1000) server.closeAllConnections();
        else if (waitedMs >= ARRIVAL_MS) server.closeConnectionsOwedNothing();
        else server.closeIdleConnections();
      }, SWEEP_MS).unref();
      server.once('close', () => {
        clearInterval(sweep);
      });
      done();
    });
  }
}
