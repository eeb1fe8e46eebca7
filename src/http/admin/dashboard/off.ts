import type { FastifyInstance } from 'fastify';

import type { Settings } from '../../../config/schema.js';
import { Problem } from '../../../errors.js';
import { dashboardUrl } from '../../../url-root.js';
import { routeOf } from '../../pages/page-routes.js';

/** Otherwise its address would be answered as a missing image's. */
export function explainMissingDashboard(app: FastifyInstance, settings: Settings): void {
  for (const path of ['', '/data'])
    app.get(routeOf(dashboardUrl(settings)) + path, () => {
      throw new Problem('dashboard_off', 'The dashboard is off. Set adminToken, or start with --playground.');
    });
}
