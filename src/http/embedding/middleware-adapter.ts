import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import type { Settings } from '../../config/schema.js';
import { type Mount, mountOf } from '../../dialects/mounts.js';
import { splitTarget } from '../../dialects/source-path.js';
import type { Problem, ProblemCode } from '../../errors.js';
import { isNamedLikeImage } from '../../formats.js';
import type { FastPath } from '../fast-path/fast-path.js';
import { ownRoot } from '../pages/page-routes.js';

const NOT_AN_IMAGE: ReadonlySet<ProblemCode> = new Set([
  'not_found',
  'not_an_image',
  'bad_path',
  'bad_parameter',
]);
const ADMIN_PATH = /^\/(metrics$|admin\/warm$|admin\/cache\/|admin\/dashboard($|[/?]))/;

/** Inside another app, takes the requests that are for Rightsize and passes the rest on. */
export class MiddlewareAdapter {
  private readonly mayPassOn = new WeakMap<IncomingMessage, () => void>();

  constructor(
    private readonly settings: Settings,
    private readonly mounts: readonly Mount[],
    private readonly fastPath: FastPath,
  ) {}

  handle(
    request: IncomingMessage,
    response: ServerResponse,
    route: RequestListener,
    passOn: () => void,
  ): void {
    const { url = '', method = '' } = request;
    const { cors, adminToken, layout } = this.settings;
    const mount = mountOf(this.mounts, url);
    const isPreflight = method === 'OPTIONS' && cors.origins.length > 0 && mount?.root !== '';
    const isAdmin = adminToken !== undefined && ADMIN_PATH.test(url);
    const isReport =
      layout.learn && method === 'POST' && splitTarget(url)[0] === `${ownRoot(this.settings)}/layout`;
    if (isReport) route(request, response);
    else if (!isAdmin && !(mount && (method === 'GET' || method === 'HEAD' || isPreflight))) passOn();
    else
      this.fastPath.answer(request, response, () => {
        // At an app's root every request comes here first, and may yet turn out to be the app's.
        if (mount?.root === '' && !isAdmin) this.mayPassOn.set(request, passOn);
        route(request, response);
      });
  }

  /** Passes a failed request on, unless it was for an image. The app's pages must not fail with an origin. */
  passOnFailure(request: IncomingMessage, { code }: Problem): boolean {
    const passOn = this.mayPassOn.get(request);
    const [path] = splitTarget(request.url ?? '');
    if (!passOn || (isNamedLikeImage(path) && !NOT_AN_IMAGE.has(code))) return false;
    passOn();
    return true;
  }
}
