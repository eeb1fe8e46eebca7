import type { FastifyInstance } from 'fastify';

import { Problem } from '../errors.js';

const SWEEP_MS = 50;

/** The health routes, and the steps of a graceful stop. */
export class Lifecycle {
  /** Set when a stop has been announced. Requests are still served, so that a balancer has time to notice. */
  isDraining = false;
  /** Set when no new connection is taken. Those that are open are each closed after their answer. */
  isClosing = false;

  attach(app: FastifyInstance, timeoutSeconds: number): void {
    app.get('/healthz', (_, reply) => reply.header('cache-control', 'no-store').send('ok\n'));
    app.get('/readyz', (_, reply) => {
      if (this.isDraining) throw new Problem('shutting_down');
      return reply.header('cache-control', 'no-store').send('ok\n');
    });
    app.addHook('preClose', (done) => {
      this.isDraining = this.isClosing = true;
      const deadline = performance.now() + timeoutSeconds * 1000;
      const sweep = setInterval(() => {
        if (performance.now() < deadline) app.server.closeIdleConnections();
        else app.server.closeAllConnections();
      }, SWEEP_MS).unref();
      app.server.once('close', () => {
        clearInterval(sweep);
      });
      done();
    });
  }
}
